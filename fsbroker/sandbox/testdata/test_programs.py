"""Checks what ordinary programs rely on inside the sandbox, in the trees that test_threats.py describes."""
import fcntl
import os
import pty
import resource
import shutil
import signal
import socket
import stat
import subprocess
import sys
import termios
import threading
import time
from errno import EACCES, EAGAIN, EBUSY, ECONNREFUSED, EFBIG, EMFILE, ENOENT, ENXIO, EROFS

from test_threats import MOUNTS, c, libc, read, refused


def output(*words, **options):
    return subprocess.check_output(words, text=True, **options)


def script(path, text):
    with open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o755), "w") as file:
        file.write(text)


def private_directories():
    assert libc.tmpfile() != 0
    os.close(os.open("/tmp", os.O_TMPFILE | os.O_RDWR))
    top = os.getcwd()
    assert all(name.startswith("ng") for name in os.listdir("/tmp"))  # the ways to the test's grants
    cache = os.environ["XDG_CACHE_HOME"]
    for private in "/var/tmp", "/dev/shm", os.environ["TMPDIR"], cache, top + "/scratch":
        assert os.listdir(private) == [], private
    for private in "/tmp", cache, top + "/scratch":
        os.makedirs(private + "/a/b")
        os.chdir(private + "/a/b")
        assert os.getcwd() == os.readlink("/proc/self/cwd") == private + "/a/b"
        shutil.copy("/bin/echo", "../echo")
        os.symlink(private + "/a/echo", "link")
        script("script", f"#!{private}/a/b/link one\n")
        assert output(private + "/a/echo", "x") == output("../echo", "x") == output("./link", "x") == "x\n"
        assert output(private + "/a/b/script", "two", "") == f"one {private}/a/b/script two \n"
        refused(EACCES, os.execv, private + "/a", ["x"])
        os.chdir(top)
    # From a thread, which takes over its process's number.
    threading.Thread(target=os.execv, args=("/tmp/a/echo", ["echo", "-n"])).start()
    time.sleep(600)


def terminals():
    foreign = sys.argv[2]
    master, slave = pty.openpty()
    name = os.ttyname(slave)
    assert [entry for entry in os.listdir("/dev/pts") if entry != "ptmx"] == [os.path.basename(name)]
    os.write(os.open(name, os.O_WRONLY | os.O_NOCTTY), b"x")
    assert os.read(master, 1) == b"x"
    if foreign != name:  # numbers start again from 0 in a set of terminals of one's own
        refused(ENOENT, os.open, foreign, os.O_RDWR | os.O_NOCTTY)
    if os.fork() == 0:
        os.setsid()
        refused(ENXIO, os.open, "/dev/tty", os.O_RDWR)
        fcntl.ioctl(slave, termios.TIOCSCTTY, 0)
        os.write(os.open("/dev/tty", os.O_RDWR), b"y")
        os._exit(0)
    assert os.wait()[1] == 0 and os.read(master, 1) == b"y"
    os.close(master)
    refused(ENOENT, os.open, name, os.O_RDWR | os.O_NOCTTY)


def system():
    child = subprocess.Popen(["cat"], stdin=subprocess.PIPE)
    assert {int(name) for name in os.listdir("/proc") if name.isdigit()} == {os.getpid(), child.pid}
    assert "\ncpu0 " in read("/proc/stat") and read("/proc/uptime")
    assert read("/proc/self/cgroup") and read("/proc/mounts")
    assert sorted(os.listdir("/sys/fs/cgroup")) == sys.argv[2:]
    assert socket.gethostbyname("localhost") == "127.0.0.1"
    assert "lo" in dict(map(reversed, socket.if_nameindex()))
    assert read("/etc/passwd")
    refused(EACCES, read, "/etc/shadow")
    if MOUNTS and os.getuid() == 0:  # root's /proc is read-only, since it owns the kernel's settings
        refused(EROFS, os.open, "/proc/self/comm", os.O_WRONLY)
        return
    # As a debugger does.
    c("ptrace", 16, child.pid, 0, 0)
    os.waitpid(child.pid, 0)
    start = int(read(f"/proc/{child.pid}/maps").split("-")[0], 16)
    memory = os.open(f"/proc/{child.pid}/mem", os.O_RDWR)
    assert os.pwrite(memory, b"text", start) == 4 and os.pread(memory, 4, start) == b"text"
    child.kill()


def kernel_answers():
    os.mkdir("rw/shared")
    os.chmod("rw/shared", 0o2775)
    assert stat.S_IMODE(os.stat("rw/shared").st_mode) == 0o2775

    locked = os.open("rw/file", os.O_RDWR)
    fcntl.lockf(locked, fcntl.LOCK_EX)
    os.close(os.open("rw/file", os.O_PATH))
    if os.fork() == 0:
        refused(EAGAIN, fcntl.lockf, locked, fcntl.LOCK_EX | fcntl.LOCK_NB)
        os._exit(0)
    assert os.wait()[1] == 0

    got = []
    signal.signal(signal.SIGXFSZ, lambda *_: got.append("signal"))
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
    refused(EFBIG, os.truncate, "rw/file", 101)
    os.truncate("rw/file", 4)
    assert got == ["signal"]

    resource.setrlimit(resource.RLIMIT_NOFILE, (3, 3))
    refused(EMFILE, os.open, "rw/file", os.O_WRONLY | os.O_TRUNC)
    refused(EMFILE, os.open, "rw/new", os.O_WRONLY | os.O_CREAT)
    assert os.stat("rw/file").st_size == 4 and not os.path.exists("rw/new")


def hiding():
    """rw/deep/kept, rw/file and rw/no/such are hidden."""
    os.symlink("deep/kept/file", "rw/link")
    os.mkdir("rw/other")
    assert sorted(os.listdir("rw")) == ["deep", "link", "other"] and os.listdir("rw/deep") == []
    inner = os.open("rw/deep", os.O_RDONLY)
    for path in ("rw/file", "rw/deep/kept", "rw/deep/kept/file", "rw/link", "rw/other/../file",
                 f"/dev/fd/{inner}/kept", "rw/no"):
        for function in read, os.stat, os.listdir, os.chdir:
            refused(ENOENT, function, path)
    refused(ENOENT, read, "kept/file", dir_fd=inner)
    for path in "rw/file", "rw/deep/kept", "rw/no":
        for function in os.rename, os.link:
            refused(ENOENT, function, path, "rw/alias")
            refused(EROFS, function, "rw/other", path)
        refused(ENOENT, os.unlink, path)
        refused(EROFS, os.open, path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
        refused(EROFS, os.mkdir, path)
    refused(EBUSY, os.rename, "rw/deep", "rw/moved")
    refused(EROFS, c, "renameat2", -100, b"rw/other", -100, b"rw/file", 2)


def loopback():
    """The argument is the port of a listener outside."""
    # This comes first, since in a network of its own a listener below may get the same port.
    refused(ECONNREFUSED, socket.create_connection, ("127.0.0.1", int(sys.argv[2])))
    for address in "127.0.0.1", "0.0.0.0", None:
        server = socket.socket()
        if address:
            server.bind((address, 0))
        server.listen()
        client = socket.create_connection(("localhost", server.getsockname()[1]))
        client.send(b"x")
        assert server.accept()[0].recv(1) == b"x"
    with socket.create_server(("127.0.0.1", 0)) as closed:
        address = closed.getsockname()
    refused(ECONNREFUSED, socket.create_connection, address)
    print(server.getsockname()[1], flush=True)
    sys.stdin.read()
    server.setblocking(False)
    refused(EAGAIN, server.accept)


globals()[sys.argv[1]]()
