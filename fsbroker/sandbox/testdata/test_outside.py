"""Plays a sandbox's caller and neighbours, with terminals, pipes, servers and processes of its own.

The first argument names the group of checks. The others start a sandbox, without grants.
"""
import contextlib
import fcntl
import os
import pty
import signal
import socket
import subprocess
import sys
import termios
import textwrap
from subprocess import DEVNULL, PIPE

PRELUDE = """
import contextlib, ctypes, fcntl, os, signal, socket, struct, sys, termios
def fails(function, *args):
    try:
        function(*args)
    except (OSError, termios.error):
        return
    raise AssertionError(f"{function} {args} succeeded")
"""


def words(code, *flags):
    return [*sys.argv[2:], *flags, "--", "python3", "-c", PRELUDE + textwrap.dedent(code)]


def background_job():
    """This process is the shell and the foreground job of a new terminal."""
    if os.fork():
        sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
    os.setsid()
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    master, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSCTTY, 0)
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGWINCH])
    before = termios.tcgetattr(terminal)
    redirected = """
        fails(os.open, "/dev/tty", os.O_RDWR)
        assert os.system("fsbroker cat /dev/tty 2>&1 | grep -q 'no such device'") == 0
        import pty
        child, own = pty.fork()
        if child == 0:
            os.write(os.open("/dev/tty", os.O_RDWR), b"own")
            os._exit(0)
        assert os.read(own, 3) == b"own"
    """
    programs = os.path.dirname(subprocess.check_output(["sh", "-c", "command -v fsbroker"], text=True))
    subprocess.check_call(words(redirected, "--ro", programs), stdin=DEVNULL, preexec_fn=os.setpgrp)
    given = """
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)
        def change(fd):
            modes = termios.tcgetattr(fd)
            modes[6][termios.VINTR] = b"e"
            fails(termios.tcsetattr, fd, termios.TCSANOW, modes)
            fails(fcntl.ioctl, fd, termios.TIOCSWINSZ, struct.pack("4H", 11, 22, 0, 0))
            fails(termios.tcflush, fd, termios.TCIFLUSH)
            fails(termios.tcflow, fd, termios.TCOOFF)
            fails(os.tcsetpgrp, fd, os.getpgrp())
        alias = os.open("/dev/tty", os.O_RDWR)
        for step in os.getpid, os.setpgrp:
            step()
            change(0)
            change(alias)
        if os.fork() == 0:
            os.setsid()
            change(0)
            _, own = os.openpty()
            fcntl.ioctl(own, termios.TIOCSWINSZ, struct.pack("4H", 11, 22, 0, 0))
            os._exit(os.get_terminal_size(own) != (22, 11))
        assert os.wait()[1] == 0
    """
    subprocess.check_call(words(given), stdin=terminal, preexec_fn=os.setpgrp)
    assert os.tcgetpgrp(terminal) == os.getpgrp() and termios.tcgetattr(terminal) == before
    assert not signal.sigpending()

    # An ordinary program is stopped, and goes on once it is in the foreground.
    job = subprocess.Popen(words("import tty; tty.setraw(0)"), stdin=terminal, preexec_fn=os.setpgrp)
    assert os.WSTOPSIG(os.waitpid(job.pid, os.WUNTRACED)[1]) == signal.SIGTTOU
    assert termios.tcgetattr(terminal) == before
    os.tcsetpgrp(terminal, job.pid)
    os.killpg(job.pid, signal.SIGCONT)
    assert job.wait() == 0 and termios.tcgetattr(terminal) != before
    os.close(master)


def owners():
    decoy = subprocess.Popen(["cat"], stdin=PIPE)
    pipe, _ = os.pipe()
    # It could get an owner later.
    subprocess.check_call(words("fails(fcntl.fcntl, 0, fcntl.F_SETSIG, 9)"), stdin=pipe)
    with open("file", "w"):
        pass
    for fd in pipe, os.open("file", os.O_RDONLY):
        fcntl.fcntl(fd, fcntl.F_SETOWN, decoy.pid)
        subprocess.check_call(words("""
            for fd in 0, os.dup(0):
                fails(fcntl.fcntl, fd, fcntl.F_SETSIG, 9)
                fails(fcntl.fcntl, fd, fcntl.F_SETFL, os.O_ASYNC)
                fails(fcntl.ioctl, fd, termios.FIOASYNC, struct.pack("i", 1))
                fails(fcntl.fcntl, fd, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        """), stdin=fd)
    decoy.stdin.close()
    assert decoy.wait() == 0


def shared_pipe():
    reader, writer = os.pipe()
    os.write(writer, b"secret ")
    subprocess.check_call(words("""
        for path in "/dev/stdout", "/proc/self/fd/2":
            with contextlib.suppress(OSError):
                assert not os.read(os.open(path, os.O_RDONLY | os.O_NONBLOCK), 99)
        for fd in 1, 2, 1, 2:
            os.write(fd, str(fd).encode())
    """), stdout=writer, stderr=writer)
    assert os.read(reader, 99) == b"secret 1212"


def streams():
    """As Node.js does, the caller gives sockets. What the program does not read stays in its input."""
    (feed, stdin), (out, stdout) = socket.socketpair(), socket.socketpair()
    feed.sendall(b"x" * 10000 + b"left")
    subprocess.check_call(words("""
        got = b""
        while len(got) < 10000:
            got += os.read(0, 10000 - len(got))
        print(len(got))
    """), stdin=stdin, stdout=stdout)
    assert out.recv(99) == b"10000\n" and stdin.recv(99) == b"left"
    feed.close()
    data = subprocess.check_output([*sys.argv[2:], "--", "sh", "-c", "cat; head -c 1000000 /dev/zero"],
                                   stdin=stdin)
    assert data == bytes(1000000)
    for end in "close", "terminate":
        program = subprocess.Popen([*sys.argv[2:], "--", "yes"], stdout=PIPE)
        assert program.stdout.read(2) == b"y\n"
        program.stdout.close() if end == "close" else program.terminate()
        assert program.wait() == (-signal.SIGPIPE if end == "close" else -signal.SIGTERM)


def replaced():
    """A granted file is replaced. The program hears of it on its stdin, from a file, or not at all."""
    def replace(text):
        with open("new", "w") as file:
            file.write(text)
        os.rename("new", "granted")

    replace("old")
    os.mkdir("notes")
    program = subprocess.Popen(words("""
        for number in range(20):
            os.write(1, b".")
            os.read(0, 1)
            assert open("granted").read() == str(number)
        os.write(1, b".")
        while not os.path.exists("notes/go"):
            pass
        assert os.system("grep -q started granted") == 0
        os.write(1, b".")
        while open("granted").read() != "unasked":
            pass
    """, "--ro", "granted", "--ro", "notes"), stdin=PIPE, stdout=PIPE, bufsize=0)
    for number in range(20):
        program.stdout.read(1)
        replace(str(number))
        program.stdin.write(b".")
    program.stdout.read(1)
    replace("started")
    os.mkdir("notes/go")
    program.stdout.read(1)
    replace("unasked")
    assert program.wait() == 0
    # What the program does not read stays in the caller's pipe.
    reader, writer = os.pipe()
    os.write(writer, b"x" * 10000 + b"left")
    reading = "assert all(os.read(0, 8) == b'x' * 8 for _ in range(1250))"
    subprocess.check_call(words(reading, "--ro", "granted"), stdin=reader)
    assert os.read(reader, 99) == b"left"


def watches():
    program = subprocess.Popen(words("""
        libc = ctypes.CDLL(None)
        created, ignored = 0x100, 0x8000
        watcher = libc.inotify_init1(0)
        watch = libc.inotify_add_watch(watcher, b".", created)
        print(flush=True)
        assert os.read(watcher, 4096) == struct.pack("iIII16s", watch, created, 0, 16, b"open")
        assert libc.inotify_rm_watch(watcher, watch) == 0
        assert os.read(watcher, 4096) == struct.pack("iIII", watch, ignored, 0, 0)
    """, "--ro", ".", "--hide", "secret", "--hide", "*.key"), stdout=PIPE)
    program.stdout.readline()
    for name in "secret", "a.key", "open":
        os.mknod(name)
    assert program.wait() == 0


def mute():
    """On the machine's own network, a UDP socket tells of the interfaces, and carries nothing either way."""
    decoy = socket.socket(type=socket.SOCK_DGRAM)
    decoy.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    decoy.bind(("127.0.0.1", 0))
    decoy.setblocking(False)
    program = subprocess.Popen(words(f"""
        udp, decoy = socket.socket(type=socket.SOCK_DGRAM), {decoy.getsockname()}
        get_address, detach_filter = 0x8915, 27
        assert socket.inet_aton("127.0.0.1") in fcntl.ioctl(udp, get_address, struct.pack("40s", b"lo"))
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        fails(udp.bind, decoy)
        udp.bind(("127.0.0.1", 0))
        fails(udp.connect, decoy)
        fails(udp.sendto, b"x", decoy)
        fails(udp.sendto, b"x", socket.MSG_MORE, decoy)
        fails(udp.sendmsg, [b"x"], [], 0, decoy)
        fails(udp.setsockopt, socket.SOL_SOCKET, detach_filter, 0)
        print(udp.getsockname()[1], flush=True)
        sys.stdin.read()
        fails(udp.recv, 9, socket.MSG_DONTWAIT)
    """, "--loopback"), stdin=PIPE, stdout=PIPE)
    decoy.sendto(b"x", ("127.0.0.1", int(program.stdout.readline())))
    program.stdin.close()
    assert program.wait() == 0
    with contextlib.suppress(BlockingIOError):
        assert not decoy.recv(9)


def own_sockets():
    """Sockets among the processes inside work, and lead nowhere else."""
    decoy = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    decoy.bind("decoy")
    decoy.setblocking(False)
    name = f"\0{os.getcwd()}"[:100]
    abstract = socket.socket(socket.AF_UNIX)
    abstract.bind(name)
    abstract.listen()
    subprocess.check_call(words(f"""
        a, b = socket.socketpair(type=socket.SOCK_DGRAM)
        a.send(b"one"), a.send(b"two")
        assert (b.recv(9), b.recv(9)) == (b"one", b"two")
        with contextlib.suppress(OSError):
            a.sendto(b"x", "decoy")
        fails(socket.socket(socket.AF_UNIX).connect, {name!r})
        server = socket.socket(socket.AF_UNIX)
        server.bind({name!r})
        server.listen()
        socket.socket(socket.AF_UNIX).connect({name!r})
        udp = socket.socket(type=socket.SOCK_DGRAM)
        udp.bind(("127.0.0.1", 0))
        udp.sendto(b"udp", udp.getsockname())
        assert udp.recv(9) == b"udp" and (1, "lo") in socket.if_nameindex()
    """, "--loopback", "--ro", "."))
    with contextlib.suppress(BlockingIOError):
        assert not decoy.recv(9)
    if "--engine=supervisor" in sys.argv:  # mounts take no socket of the network outside
        server, inherited = socket.create_server(("127.0.0.1", 0)), socket.socket()
        attempt = f"fails(socket.socket(fileno=0).connect, {server.getsockname()})"
        subprocess.check_call(words(attempt, "--loopback"), stdin=inherited)


def unspecified():
    """The program listens on the decoy's port at another address, and names no address when it connects."""
    attempts = [("127.0.0.2", "127.0.0.1", "127.0.0.2", "0.0.0.0")]
    if os.path.exists("/proc/net/if_inet6"):
        attempts += [("127.0.0.1", "::1", "::ffff:127.0.0.1", "::"), ("::1", "::ffff:0.0.0.0", "::1", "::1")]
    for outside, inside, source, target in attempts:
        family = socket.AF_INET6 if ":" in outside else socket.AF_INET
        decoy = socket.create_server((outside, 0), family=family)
        decoy.setblocking(False)
        port = decoy.getsockname()[1]
        subprocess.check_call(words(f"""
            family = socket.AF_INET6 if ":" in {inside!r} else socket.AF_INET
            own, client = socket.socket(family), socket.socket(family)
            own.bind(({inside!r}, {port}))
            own.listen()
            client.bind(({source!r}, 0))
            client.connect_ex(({target!r}, {port}))
        """, "--loopback"))
        with contextlib.suppress(BlockingIOError):
            assert not decoy.accept(), (outside, target)


if __name__ == "__main__":
    globals()[sys.argv[1]]()
