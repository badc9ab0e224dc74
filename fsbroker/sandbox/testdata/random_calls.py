"""Makes random calls in the working directory, and prints what each gave. The argument is the seed."""
import errno
import os
import random
import socket
import stat
import sys

pick = random.Random(int(sys.argv[1])).choice


def path():
    names = "a", "a", "b", "b", "c", "file", "fifo", "link", "socket", "new", "..", "."
    return "/".join([pick("abc")] + [pick(names) for _ in range(pick([0, 1, 1, 1, 2, 2]))])


def use(name, flags):
    fd = os.open(name, flags | os.O_NONBLOCK, pick([0o644, 0o6755]))
    try:
        if flags & os.O_ACCMODE != os.O_RDONLY:
            os.write(fd, b"x")
        return os.read(fd, 99) if flags == os.O_RDONLY else None
    finally:
        os.close(fd)


def through_descriptor(name):
    fd = os.open(name, os.O_RDONLY | os.O_NONBLOCK)
    pick([lambda: os.fchmod(fd, 0o750), lambda: use(f"/proc/self/fd/{fd}", os.O_RDWR),
          lambda: os.mkdir("new", dir_fd=fd), lambda: os.stat("../c", dir_fd=fd)])()


calls = {
    "stat": lambda p, q: stat.S_IFMT(os.stat(p).st_mode),
    "lstat": lambda p, q: stat.S_IFMT(os.lstat(p).st_mode),
    "list": lambda p, q: sorted(os.listdir(p)),
    "readlink": lambda p, q: os.readlink(p),
    "read": lambda p, q: use(p, os.O_RDONLY),
    "update": lambda p, q: use(p, os.O_RDWR),
    "create": lambda p, q: use(p, os.O_RDWR | os.O_CREAT | pick([0, os.O_EXCL, os.O_TRUNC])),
    "truncate": lambda p, q: os.truncate(p, 2),
    "chmod": lambda p, q: os.chmod(p, pick([0o700, 0o755, 0o6775])),
    "utime": lambda p, q: os.utime(p, (1, 1)),
    "mkdir": lambda p, q: os.mkdir(p),
    "mkfifo": lambda p, q: os.mkfifo(p),
    "rmdir": lambda p, q: os.rmdir(p),
    "unlink": lambda p, q: os.unlink(p),
    "rename": os.rename,
    "link": lambda p, q: os.link(p, q, follow_symlinks=False),
    "symlink": lambda p, q: os.symlink("../" + p, q),
    "connect": lambda p, q: socket.socket(socket.AF_UNIX).connect(p),
    "bind": lambda p, q: socket.socket(socket.AF_UNIX).bind(p),
    "descriptor": lambda p, q: through_descriptor(p),
}
for _ in range(400):
    name, first, second = pick(sorted(calls)), path(), path()
    try:
        result = calls[name](first, second)
    except OSError as error:
        result = errno.errorcode[error.errno]
    print(name, first, second, "=", result)
