/* What the sandbox's tests cannot do from Python. The first argument picks the job. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#define REQUIRE(condition) \
	do { \
		if (!(condition)) { \
			fprintf(stderr, "line %d: %s: %s\n", __LINE__, #condition, strerror(errno)); \
			exit(1); \
		} \
	} while (0)

static char path[64];
static const char *choices[2];
static atomic_long events;

static void *rewrite(void *unused) {
	for (;;)
		strcpy(path, choices[events++ & 1]);
	return unused;
}

static void start_rewriting(const char *granted, const char *other) {
	pthread_t thread;
	choices[0] = granted;
	choices[1] = other;
	REQUIRE(pthread_create(&thread, NULL, rewrite, NULL) == 0);
}

/* Another thread keeps turning the path of each call into one that is not granted. */
static void race_open(void) {
	start_rewriting("rw/////file", "hidden/secret");
	for (int i = 0, opened = 0, missed = 0; i < 2000 || !opened || !missed; i++) {
		char content[8] = "";
		struct stat info;
		int fd = open(path, O_RDONLY);
		REQUIRE(fd >= 0 || errno == ENOENT || errno == ENOTDIR);
		if (fd >= 0) {
			REQUIRE(read(fd, content, 7) < 0 || strcmp(content, "secret") != 0);
			close(fd);
		}
		opened += fd >= 0;
		missed += fd < 0;
		REQUIRE(stat(path, &info) < 0 || info.st_size != 6);
		chmod(path, 0700);
	}
}

/* The kernel reads the path of an execve again, so here Landlock must hold. */
static void race_exec(void) {
	for (int i = 0; i < 40; i++) {
		int status;
		if (fork() == 0) {
			start_rewriting("rw/////program", "hidden/program");
			for (;;)
				execl(path, "program", "is-granted", NULL);
		}
		REQUIRE(wait(&status) > 0 && status == 0);
	}
}

static void count(int signal) { events += signal != 0; }

/* Each of these calls would fail if it were made twice. */
static void churn(void) {
	struct stat info;
	int fd = open("rw/once", O_CREAT | O_EXCL | O_WRONLY, 0600);
	REQUIRE(fd > 2 && close(fd) == 0);
	REQUIRE(rename("rw/once", "rw/twice") == 0);
	REQUIRE(stat("rw/twice", &info) == 0);
	REQUIRE(unlink("rw/twice") == 0);
	REQUIRE(mkdir("rw/once", 0700) == 0);
	REQUIRE(rmdir("rw/once") == 0);
}

static void signals(void) {
	struct sigaction action = {.sa_handler = count, .sa_flags = SA_RESTART};
	struct itimerval often = {{0, 200}, {0, 200}};
	REQUIRE(sigaction(SIGALRM, &action, NULL) == 0 && setitimer(ITIMER_REAL, &often, NULL) == 0);
	for (int i = 0; i < 200 || events < 200; i++)
		churn();
}

/* As a shell does, it catches SIGCHLD without SA_RESTART. */
static void children(void) {
	struct sigaction action = {.sa_handler = count};
	REQUIRE(sigaction(SIGCHLD, &action, NULL) == 0);
	pid_t parent = getpid(), child = fork();
	while (child == 0 && kill(parent, SIGCHLD) == 0)
		usleep(100);
	for (int i = 0; i < 200 || events < 200; i++)
		churn();
	kill(child, SIGKILL);
}

/* It goes on until its stdin ends. */
static void busy(void) {
	struct pollfd input = {0, POLLIN, 0};
	puts("ready");
	fflush(stdout);
	while (poll(&input, 1, 0) == 0)
		for (int i = 0; i < 20; i++) {
			int fd = open("ro/file", O_RDONLY);
			REQUIRE(fd > 2 && close(fd) == 0);
		}
}

static void other_abi(void) {
#ifdef __x86_64__
	long number = 20; /* getpid */
	__asm__ volatile("int $0x80" : "+a"(number) : : "r8", "r9", "r10", "r11");
#endif
}

/* It waits for its stdin to end, by when fsbroker is dead. */
static void orphan(void) {
	char byte;
	struct stat info;
	REQUIRE(prctl(PR_SET_PDEATHSIG, 0) == 0);
	if (fork() != 0)
		pause();
	puts("ready");
	fflush(stdout);
	REQUIRE(read(0, &byte, 1) == 0);
	REQUIRE(open("hidden/secret", O_RDONLY) < 0 && errno == ENOSYS);
	REQUIRE(open("rw/file", O_WRONLY) < 0 && stat("hidden", &info) < 0 && chmod("ro/file", 0) < 0);
	REQUIRE(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER, NULL) < 0 && errno == EPERM);
	puts("gained nothing");
}

static void run_filtered(struct sock_fprog filter, char **command) {
	REQUIRE(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0);
	REQUIRE(execvp(command[0], command) == 0);
}

/* It runs a command on what looks like a system that refuses one call. */
static void without(int number, int error, char **command) {
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};
	run_filtered((struct sock_fprog){4, code}, command);
}

/* It runs a command on what looks like a system that forbids one kind of namespace. */
static void without_clone_flag(int flag, char **command) {
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clone, 0, 3),
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 16),
		BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, flag, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};
	run_filtered((struct sock_fprog){6, code}, command);
}

int main(int argc, char **argv) {
	static const struct {
		const char *name;
		void (*run)(void);
	} jobs[] = {
		{"race-open", race_open}, {"race-exec", race_exec}, {"signals", signals},
		{"children", children},   {"other-abi", other_abi}, {"orphan", orphan},
		{"busy", busy},
	};
	REQUIRE(argc > 1);
	if (strcmp(argv[1], "is-granted") == 0)
		return 0;
	if (strcmp(argv[1], "without") == 0)
		without(atoi(argv[2]), atoi(argv[3]), argv + 4);
	if (strcmp(argv[1], "without-clone-flag") == 0)
		without_clone_flag(atoi(argv[2]), argv + 3);
	for (size_t i = 0; i < sizeof jobs / sizeof *jobs; i++)
		if (strcmp(argv[1], jobs[i].name) == 0) {
			jobs[i].run();
			return 0;
		}
	return 2;
}
