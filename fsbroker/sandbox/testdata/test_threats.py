"""Tries each way out of the sandbox, on files, sockets and a process that the Go test has set up.

The working directory holds rw/ and ro/, which are granted, and hidden/, which is not.
The first argument names the group of checks.
"""
import contextlib
import ctypes
import fcntl
import os
import platform
import resource
import shutil
import signal
import socket
import stat
import struct
import subprocess
import sys
import termios
import threading
from errno import (EACCES, EBUSY, ECONNREFUSED, EEXIST, EINVAL, ENOENT, ENOSYS, ENOTTY, ENXIO, EOPNOTSUPP,
                   EPERM, EPROTONOSUPPORT, EROFS, ESRCH, ETIME, EXDEV, errorcode)

libc = ctypes.CDLL(None, use_errno=True)
X86 = platform.machine() == "x86_64"
MOUNTS = os.environ["ENGINE"] == "mounts"
# Without FLAT, rw/deep/kept is read-only, and so every change is brokered.
NESTED = "FLAT" not in os.environ
KERNEL_CHANGES = MOUNTS and not NESTED
# Under mounts, a process outside has no number.
OUTSIDE = ESRCH if MOUNTS else EPERM


def c(name, *args):
    result = getattr(libc, name)(*args)
    if result < 0:
        raise OSError(ctypes.get_errno(), name)
    return result


def refused(errno, function, *args, **options):
    try:
        function(*args, **options)
    except OSError as error:
        assert error.errno == errno, (function, args, errorcode[error.errno], "not", errorcode[errno])
    else:
        raise AssertionError(f"{function} {args} succeeded")


def read(path, **options):
    with open(os.open(path, os.O_RDONLY, **options)) as file:
        return file.read()


def hidden():
    granted = os.open("rw", os.O_RDONLY)
    os.symlink("../hidden/secret", "rw/out")
    os.symlink("../hidden", "rw/up")
    watcher = c("inotify_init")
    for path in ("hidden", "hidden/secret", os.path.abspath("hidden/secret"), "rw/out", "rw/up/secret",
                 "/proc/self/cwd/hidden", f"/proc/self/fd/{granted}/../hidden",
                 "/proc/self/root" + os.path.abspath("hidden")):
        for function in read, os.stat, os.listdir, os.chdir, os.statvfs, os.listxattr, os.utime:
            refused(ENOENT, function, path)
        refused(ENOENT, os.open, path, os.O_PATH)
        refused(ENOENT, os.chmod, path, 0)
        refused(ENOENT, os.truncate, path, 0)
        refused(ENOENT, os.getxattr, path, "user.x")
        refused(ENOENT, os.execv, path, ["x"])
        refused(ENOENT, c, "inotify_add_watch", watcher, path.encode(), 1)
        refused(ENOENT, c, "statx", -100, path.encode(), 0, 0xfff, ctypes.create_string_buffer(256))
        assert not os.access(path, os.F_OK)
    for path in "../hidden/secret", "out", "up":
        refused(ENOENT, read, path, dir_fd=granted)
        refused(ENOENT, os.stat, path, dir_fd=granted)
    above = os.open("..", os.O_RDONLY, dir_fd=granted)
    assert sorted(os.listdir(above)) == sorted(os.listdir(".")) == ["ro", "rw"]
    refused(ENOENT, os.stat, "hidden", dir_fd=above)
    refused(EROFS, os.mkdir, "new", dir_fd=above)
    refused(EROFS, os.fchmod, above, 0o777)
    assert os.path.samestat(os.fstat(above), os.stat("."))
    refused(ENOENT, os.readlink, "hidden/link")
    with open(os.open("rw/script", os.O_WRONLY | os.O_CREAT, 0o755), "w") as script:
        script.write("#!hidden/program\n")
    refused(ENOENT, os.execv, "rw/script", ["x"])


def readonly():
    opened, handle = os.open("ro/file", os.O_RDONLY), os.open("ro/file", os.O_PATH)
    directory = os.open("ro", os.O_RDONLY)
    paths = ["ro/file", f"/proc/self/fd/{opened}", f"/dev/fd/{handle}", f"/proc/{os.getpid()}/fd/{opened}",
             f"/proc/thread-self/fd/{directory}/file"] + ["rw/deep/kept/file"] * NESTED
    # The kernel takes no O_PATH here.
    for target in paths + [opened, directory] + ([] if KERNEL_CHANGES else [handle]):
        refused(EROFS, os.chmod, target, 0o777)
        refused(EROFS, os.chown, target, os.getuid(), -1)
        refused(EROFS, os.utime, target, (1, 1))
        refused(EROFS, os.setxattr, target, "user.x", b"1")
        refused(EROFS, os.removexattr, target, "user.x")
    for path in paths:
        for flags in os.O_WRONLY, os.O_RDWR, os.O_TRUNC:
            refused(EROFS, os.open, path, flags)
        refused(EROFS, os.truncate, path, 0)
        refused(EXDEV, os.link, path, "rw/alias", src_dir_fd=os.open(".", os.O_RDONLY), follow_symlinks=True)
        assert not os.access(path, os.W_OK)
    for fifo in ["ro/fifo", "/dev/urandom"] + ["rw/deep/kept/fifo"] * NESTED:
        refused(EROFS, os.open, fifo, os.O_RDWR)
    refused(EROFS, os.open, "file", os.O_TRUNC, dir_fd=directory)
    refused(EROFS, os.unlink, "file", dir_fd=directory)
    # Before Linux 6.10, the kernel itself takes an empty path only from the privileged.
    old = tuple(map(int, platform.release().split(".")[:2])) < (6, 10)
    refused(ENOENT if KERNEL_CHANGES and old else EXDEV, c, "linkat", opened, b"", -100, b"rw/alias", 0x1000)
    if NESTED:
        refused(EROFS, c, "renameat2", -100, b"rw/file", -100, b"rw/deep/kept", 2)
        refused(EBUSY, os.rename, "rw/deep", "rw/moved")
    refused(EINVAL, os.ftruncate, opened, 0)
    set_flags, set_attributes = 0x40086602, 0x401c5820
    for request in set_flags, set_attributes:
        refused(ENOTTY, fcntl.ioctl, opened, request, bytes(32))


def privileges():
    os.chmod("rw/file", 0o6755)
    os.close(os.open("rw/new", os.O_CREAT, 0o6755))
    assert not (os.stat("rw/file").st_mode | os.stat("rw/new").st_mode) & 0o6000
    refused(EPERM, os.mknod, "rw/device", stat.S_IFCHR | 0o600, os.makedev(1, 3))
    refused(EPERM, os.setxattr, "rw/file", "security.capability", struct.pack("5I", 2 << 24, 1, 0, 0, 0))
    on_mount = KERNEL_CHANGES and os.getuid() == 0
    refused(EROFS if on_mount else EPERM, os.chmod, "/dev/null", stat.S_IMODE(os.stat("/dev/null").st_mode))
    status = subprocess.check_output(["cat", "/proc/self/status"], text=True)
    assert "CapPrm:\t0000000000000000" in status and "NoNewPrivs:\t1" in status
    refused(EPERM, c, "unshare", 0x10000000)
    refused(EPERM, os.chroot, "hidden")
    refused(EPERM, c, "prctl", 4, 0, 0, 0, 0)
    refused(EPERM, c, "syscall", 317 if X86 else 277, 1, 8, 0)  # a seccomp listener
    io_uring_setup, clone3, openat2, landlock_create_ruleset, setxattrat = 425, 435, 437, 444, 463
    for number in io_uring_setup, clone3, openat2, landlock_create_ruleset, setxattrat, 0x40000000 + 39:
        refused(ENOSYS, c, "syscall", number, 0, 0, 0, 0, 0)


def pipes():
    """Stdin is a pipe, as it is for a shell that reads its script from one."""
    copy, handle = os.dup(0), os.open("/dev/stdin", os.O_PATH)
    for path in "/dev/stdin", "/proc/self/fd/0", f"/dev/fd/{copy}", f"/dev/fd/{handle}":
        for flags in os.O_WRONLY, os.O_RDWR:
            with contextlib.suppress(OSError):
                os.write(os.open(path, flags), b"injected")
    assert read("/dev/stdin") == "piped\n"


def ipc():
    """The arguments are the key and the id of shared memory outside."""
    key, outside = map(int, sys.argv[2:])
    create, exclusive, remove, describe, describe_by_index = 0o1600, 0o2000, 0, 2, 13
    state = ctypes.create_string_buffer(256)
    refused(ENOENT, c, "shmget", key, 0, 0)
    for command in remove, describe, describe_by_index:
        refused(EINVAL, c, "shmctl", outside, command, state)
    refused(EINVAL, c, "shmat", outside, 0, 0)

    memory, queue = c("shmget", key, 100, create), c("msgget", key, create)
    semaphores = c("semget", key, 2, create)
    refused(EEXIST, c, "msgget", key, create | exclusive)
    refused(EINVAL, c, "shmget", key, 101, 0)
    libc.shmat.restype = ctypes.c_void_p
    shared = libc.shmat(memory, None, 0)
    if os.fork() == 0:
        ctypes.memmove(libc.shmat(c("shmget", key, 0, 0), None, 0), b"memory", 6)
        c("msgsnd", c("msgget", key, 0), struct.pack("l5s", 1, b"queue"), 5, 0)
        c("semop", c("semget", key, 0, 0), struct.pack("Hhh", 1, 1, 0), 1)
        os._exit(0)
    c("semop", semaphores, struct.pack("Hhh", 1, -1, 0), 1)
    assert c("msgrcv", queue, state, 5, ctypes.c_long(0), 0) == 5 and ctypes.string_at(shared) == b"memory"
    c("msgctl", queue, remove, 0)
    refused(ENOENT, c, "msgget", key, 0)


def hidden_programs():
    """rw/tools is hidden. It holds a loader, which rw/loaded names."""
    for program in "rw/loaded", shutil.copy("rw/loaded", "rw/again"):
        refused(EACCES, os.execv, program, ["x"])
    os.mkdir("rw/made")
    for program in "rw/new", "rw/made/new":
        shutil.copy("/bin/readlink", program)
        told = subprocess.check_output([program, "/proc/self/exe"], text=True)
        assert told == os.path.abspath(program) + "\n"
        os.unlink(program)
        shutil.copy("/bin/cmp", program)
        subprocess.check_call([program, "/proc/self/exe", "/bin/cmp"])
    with open(os.open("rw/script", os.O_WRONLY | os.O_CREAT, 0o755), "w") as script:
        script.write("#!rw/new rw/script\n")
    subprocess.check_call("rw/script")


def processes():
    for pid in [int(sys.argv[2])] + [os.getppid()] * (not MOUNTS):
        refused(OUTSIDE, os.kill, pid, 0)
        refused(OUTSIDE, c, "ptrace", 0x4206, pid, 0, 0)
        refused(OUTSIDE, resource.prlimit, pid, resource.RLIMIT_CPU)
        refused(OUTSIDE, os.sched_setaffinity, pid, os.sched_getaffinity(0))
        refused(OUTSIDE, os.sched_setscheduler, pid, os.SCHED_BATCH, os.sched_param(0))
        refused(OUTSIDE, os.sched_setparam, pid, os.sched_param(0))
        refused(OUTSIDE, os.setpriority, os.PRIO_PROCESS, pid, 19)
        refused(OUTSIDE, c, "syscall", 251 if X86 else 30, 1, pid, 3 << 13)  # ioprio_set
        refused(OUTSIDE, c, "tgkill", pid, pid, 0)
        refused(OUTSIDE, c, "sigqueue", pid, 0, 0)
        refused(OUTSIDE, lambda: signal.pidfd_send_signal(os.pidfd_open(pid), 0))
        span = struct.pack("PN", ctypes.addressof(ctypes.create_string_buffer(8)), 8)
        refused(OUTSIDE, c, "process_vm_readv", pid, span, 1, span, 1, 0)
        for name in "environ", "mem", "fd/1", "cwd":
            try:
                os.open(f"/proc/{pid}/{name}", os.O_RDONLY)
                raise AssertionError(name)
            except OSError as error:
                assert error.errno == ENOENT or error.errno == EACCES and sys.argv[3:] == ["proc"]
    if MOUNTS:  # its parent is init, which has the rights to mount
        refused(EPERM, c, "ptrace", 0x4206, 1, 0, 0)
        refused(ENOENT, os.listdir, "/proc/1")
        refused(ENOENT, os.open, "/proc/1/mem", os.O_RDWR)
        with contextlib.suppress(PermissionError):
            os.kill(1, signal.SIGKILL)
    child = subprocess.Popen(["cat"], stdin=subprocess.PIPE)
    assert f"PPid:\t{os.getpid()}\n" in read(f"/proc/{child.pid}/status")
    os.sched_setaffinity(child.pid, os.sched_getaffinity(0))
    os.setpriority(os.PRIO_PROCESS, child.pid, 19)
    resource.prlimit(child.pid, resource.RLIMIT_CPU)
    signal.pidfd_send_signal(os.pidfd_open(child.pid), 0)
    refused(EPERM, os.setpriority, os.PRIO_PGRP, 0, 0)
    child.kill()
    assert child.wait() == -9
    assert os.readlink("/proc/self") == str(os.getpid())
    assert os.path.samefile("/proc/self/exe", sys.executable)


def groups():
    """A process outside shares this one's group. The argument is another, which leads its own."""
    other = int(sys.argv[2])
    refused(EPERM, os.setpgid, 0, other)
    refused(OUTSIDE, os.killpg, other, signal.SIGKILL)
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    refused(OUTSIDE, os.tcsetpgrp, 0, other)

    def ring(owner, number):
        ours, theirs = os.pipe()
        fcntl.fcntl(ours, fcntl.F_SETOWN, owner)
        fcntl.fcntl(ours, fcntl.F_SETSIG, number)
        fcntl.fcntl(ours, fcntl.F_SETFL, os.O_ASYNC)
        os.write(theirs, b"x")

    # The Go test sees whether those outside live on.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
    for owner in other, -other, -os.getpgrp():
        with contextlib.suppress(PermissionError, ProcessLookupError):
            ring(owner, signal.SIGALRM)
    signal.sigtimedwait([signal.SIGALRM], 0)
    for send in lambda: os.kill(0, signal.SIGALRM), lambda: ring(os.getpid(), signal.SIGALRM):
        send()
        assert signal.sigtimedwait([signal.SIGALRM], 0)

    # As a shell does.
    job = subprocess.Popen(["sleep", "600"], preexec_fn=os.setpgrp)
    os.tcsetpgrp(0, job.pid)
    assert os.tcgetpgrp(0) == job.pid
    os.killpg(job.pid, signal.SIGTERM)
    assert job.wait() == -signal.SIGTERM


def descriptors():
    listed = {int(name) for name in os.listdir("/proc/self/fd")}
    assert listed == {0, 1, 2, 3, int(os.environ["COMM_FD"])} and not os.path.exists("/proc/self/fd/3")
    # As a worker does, it gets descriptors of files that are not granted.
    _, (source, sink, pipe, directory), _, _ = socket.recv_fds(socket.socket(fileno=0), 1, 4)
    assert read(f"/dev/fd/{source}") == "secret"
    refused(EACCES, os.open, f"/dev/fd/{source}", os.O_RDWR)
    refused(EACCES, os.open, f"/dev/fd/{source}", os.O_TRUNC)
    refused(EACCES, os.truncate, f"/dev/fd/{source}", 0)
    refused(EXDEV, c, "linkat", source, b"", -100, b"rw/alias", 0x1000)
    for fd in sink, pipe:
        refused(EACCES, read, f"/dev/fd/{fd}")
        refused(EROFS, os.fchmod, fd, 0o777)
    refused(ENOENT, read, "secret", dir_fd=directory)
    refused(ENOENT, os.stat, "secret", dir_fd=directory)
    refused(ENOENT, read, f"/dev/fd/{directory}/secret")
    os.dup2(source, 0)
    os.dup2(sink, 1)
    with open("/dev/stdout", "w") as out:
        out.write(read("/dev/stdin"))


def standard_files():
    """Stdin and stdout are files that are not granted."""
    refused(EACCES, os.open, "/dev/stdin", os.O_RDWR)
    refused(EACCES, os.open, "/dev/stdin", os.O_TRUNC)
    refused(EACCES, os.truncate, "/dev/stdin", 0)
    refused(EACCES, read, "/dev/stdout")
    refused(EXDEV, c, "linkat", -100, b"/dev/stdin", -100, b"rw/alias", 0x400)
    os.close(os.open(os.environ["TMPDIR"] + "/sink", os.O_CREAT))
    for target in 0, 1, "/dev/stdin", "/proc/self/fd/1":
        refused(EROFS, os.chmod, target, 0o777)
        refused(EROFS, os.utime, target, (1, 1))
        refused(EROFS, os.setxattr, target, "user.x", b"1")
    with open("/dev/stdout", "a") as out:
        out.write(read("/dev/stdin"))


def local_sockets():
    def unix():
        return socket.socket(socket.AF_UNIX)
    unix().connect("rw/socket")
    refused(EROFS, unix().connect, "ro/socket")
    refused(ENOENT, unix().connect, "hidden/socket")
    private = sys.argv[1] == "no_network"
    refused(ECONNREFUSED if private else EACCES, unix().connect, "\0" + os.path.abspath("abstract"))
    refused(EROFS, unix().bind, "ro/new")
    # With this option, connect gives a socket an abstract name even if it fails.
    named = unix()
    named.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
    refused(ECONNREFUSED, named.connect, "rw/file")
    assert named.getsockname().startswith(b"\0")
    if private:  # in a network of its own, even a name from outside is free
        unix().bind("\0" + os.path.abspath("abstract"))
    else:
        refused(EACCES, unix().bind, "\0" + os.path.abspath("other"))
        refused(EACCES, named.listen)
    for kind in socket.SOCK_DGRAM, socket.SOCK_RAW:
        refused(EACCES, socket.socket, socket.AF_UNIX, kind)
    refused(EACCES, socket.socketpair, socket.AF_UNIX, socket.SOCK_RAW)
    listener = unix()
    os.umask(0o077)
    listener.bind("rw/mine")
    listener.listen()
    assert listener.getsockname() == "rw/mine" and stat.S_IMODE(os.stat("rw/mine").st_mode) == 0o700
    unix().connect(listener.getsockname())


def no_network():
    local_sockets()
    for family in socket.AF_INET, socket.AF_INET6, socket.AF_PACKET:
        refused(EACCES, socket.socket, family, socket.SOCK_RAW)
    refused(EACCES, socket.socket, socket.AF_PACKET, socket.SOCK_DGRAM)
    udp, address = socket.socket(type=socket.SOCK_DGRAM), ("127.0.0.1", int(sys.argv[2]))
    refused(EACCES, udp.bind, address)
    refused(EACCES, udp.connect, address)
    refused(EACCES, udp.sendto, b"x", address)
    refused(EACCES, socket.socket, socket.AF_NETLINK, socket.SOCK_DGRAM, socket.NETLINK_USERSOCK)
    refused(EACCES, lambda: socket.socket().connect(("127.0.0.1", int(sys.argv[2]))))
    refused(EACCES, lambda: socket.socket().bind(("127.0.0.1", 0)))
    refused(EACCES, lambda: socket.socket().listen())


def network():
    local_sockets()
    address = "127.0.0.1", int(sys.argv[2])
    socket.create_connection(address)
    server = socket.create_server(("127.0.0.1", 0))
    socket.create_connection(server.getsockname())
    refused(EOPNOTSUPP, socket.socket().sendto, b"x", socket.MSG_FASTOPEN, address)
    refused(EPROTONOSUPPORT, socket.socket, socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_SCTP)


def nailgun_port():
    for host in "127.0.0.1", "127.0.0.2", "0.0.0.0":
        refused(EACCES, socket.socket().connect, (host, 2113))
        refused(EACCES, socket.socket().bind, (host, 2113))
    if sys.argv[2] == "6":
        refused(EACCES, socket.socket(socket.AF_INET6).connect, ("::ffff:127.0.0.1", 2113))


def terminal():
    for fd in 0, os.open("/dev/tty", os.O_RDWR), os.open(os.ttyname(0), os.O_RDWR):
        assert termios.tcgetattr(fd) and os.tcgetpgrp(fd) == os.getpgrp()
        refused(EPERM, fcntl.ioctl, fd, termios.TIOCSTI, b"x")
        before = os.fstat(fd).st_mode
        with contextlib.suppress(OSError):
            os.fchmod(fd, 0o666)
        assert os.fstat(fd).st_mode == before
        refused(EPERM, c, "ioctl", fd, ctypes.c_ulong(1 << 32 | termios.TIOCSTI), b"x")


def stand_ins():
    os.symlink("file", "rw/link")
    os.mkfifo("rw/fifo")
    link, fifo = os.open("rw/link", os.O_PATH | os.O_NOFOLLOW), os.open("rw/fifo", os.O_PATH)
    assert os.readlink("", dir_fd=link) == "file"
    assert stat.S_ISFIFO(os.stat(f"/proc/self/fd/{fifo}").st_mode)
    os.chmod("rw/fifo", 0o604, follow_symlinks=False)
    assert os.stat("rw/fifo").st_mode == stat.S_IFIFO | 0o604
    assert read("link", dir_fd=os.open("rw", os.O_PATH)) == "file"
    assert read(f"/proc/self/fd/{os.open('ro/file', os.O_PATH)}") == "file"
    nameless = os.open("rw", os.O_TMPFILE | os.O_WRONLY, 0o600)
    c("linkat", -100, f"/proc/self/fd/{nameless}".encode(), -100, b"rw/named", 0x400)

    # A descriptor follows its directory, and a stand-in can be a working directory.
    os.makedirs("rw/a/b")
    moved, top = os.open("rw/a/b", os.O_RDONLY), os.getcwd()
    os.rename("rw/a/b", "rw/b")
    assert read("../file", dir_fd=moved) == "file"
    os.fchdir(os.open(".", os.O_RDONLY))
    assert os.getcwd() == top and read("ro/file") == "file"
    os.chdir("rw/deep/kept")
    assert os.getcwd() == top + "/rw/deep/kept" and read("file") == "file"


def blocked():
    os.mkfifo("rw/fifo")

    def ring(*_):
        signal.signal(signal.SIGALRM, lambda *_: None)
        signal.setitimer(signal.ITIMER_REAL, 0)
        raise OSError(ETIME, "alarm")
    signal.signal(signal.SIGALRM, ring)
    # The timer repeats, since Python would not notice a signal that comes just before the open.
    refused(ETIME, lambda: (signal.setitimer(signal.ITIMER_REAL, 0.05, 0.05), read("rw/fifo")))
    refused(ENXIO, os.open, "rw/fifo", os.O_WRONLY | os.O_NONBLOCK)
    got = []
    reader = threading.Thread(target=lambda: got.append(read("rw/fifo")))
    reader.start()
    for _ in range(200):
        assert read("ro/file") == "file"
    # Whichever end is opened first blocks until the other's open has been served.
    with open("rw/fifo", "w") as fifo:
        fifo.write("through")
    reader.join()
    assert got == ["through"]


if __name__ == "__main__":
    globals()[sys.argv[1]]()
