"""A client made from the specification alone. It expects /work, empty and writable, and a read-only /bin."""
import errno
import os
import socket
import stat
import struct


def ints(*values):
    return struct.pack(f"={len(values)}i", *values)


def counted(text):
    return ints(len(text)) + text


class Reader:
    def __init__(self, data):
        self.data = data

    def take(self, size):
        taken, self.data = self.data[:size], self.data[size:]
        assert len(taken) == size
        return taken

    def int(self):
        return struct.unpack("=i", self.take(4))[0]

    def counted(self):
        return self.take(self.int())


class Broker:
    def __init__(self, fd):
        self.socket = socket.socket(fileno=fd)
        self.fds = []

    def read(self, size):
        data = b""
        while len(data) < size:
            part, fds, _, _ = socket.recv_fds(self.socket, size - len(data), 16)
            assert part, "the broker hung up"
            data += part
            self.fds += fds
        return data

    def call(self, request, expected, fds=()):
        frame = b"MSG!" + ints(len(request), len(fds)) + request + bytes(-len(request) % 4)
        socket.send_fds(self.socket, [frame], fds)
        magic, size, count = struct.unpack("=4sii", self.read(12))
        reply = self.read(size)
        assert magic == b"MSG!" and self.read(-size % 4) == bytes(-size % 4) and count == len(self.fds)
        if isinstance(expected, int):
            expected = b"Fail" + ints(expected)
        assert reply.startswith(expected), (request, reply)
        return reply[4:]

    def open(self, path, flags, mode=0):
        self.call(b"Open" + ints(flags, mode) + path, b"ROpn")
        return self.fds.pop()

    def write(self, path, content, mode):
        with os.fdopen(self.open(path, os.O_WRONLY | os.O_CREAT, mode), "wb") as file:
            file.write(content)

    def stat(self, path, nofollow=0):
        names = "dev ino mode nlink uid gid rdev size blksize blocks atime mtime ctime".split()
        return dict(zip(names, struct.unpack("=13i", self.call(b"Stat" + ints(nofollow) + path, b"RSta"))))

    def list(self, path):
        reader, types = Reader(self.call(b"Dlst" + path, b"RDls")), {}
        while reader.data:
            _, kind, name = reader.int(), reader.int(), reader.counted()
            types[name] = kind
        return types

    def output(self, path, args):
        slot = 57
        request = b"Exec" + ints(slot) + counted(path) + ints(len(args)) + b"".join(map(counted, args))
        reader = Reader(self.call(request, b"RExe"))
        command = reader.counted()
        argv = [reader.counted() for _ in range(reader.int())]
        program, (source, sink) = self.fds.pop(), os.pipe()
        if os.fork() == 0:
            os.dup2(program, slot)
            os.dup2(sink, 1)
            os.execv(command, argv)
        os.close(sink)
        with os.fdopen(source, "rb") as pipe:
            printed = pipe.read()
        assert os.wait()[1] == 0
        return printed


def files(broker):
    broker.call(b"Mkdr" + ints(0o700) + b"dir", b"RMkd")
    broker.write(b"dir/\xff", b"hello", 0o600)
    broker.call(b"Renm" + counted(b"file") + b"dir/\xff", b"RRnm")
    broker.call(b"Link" + counted(b"hard") + b"file", b"RLnk")
    broker.call(b"Syml" + counted(b"soft") + b"file", b"RSym")
    broker.call(b"Chmd" + ints(0o640) + b"soft", b"RChm")
    broker.call(b"Utim" + ints(0, 11, 0, 22, 500) + b"soft", b"RUtm")
    broker.call(b"Accs" + ints(os.W_OK) + b"file", b"RAcc")
    assert broker.call(b"Rdlksoft", b"RRdl") == b"file"
    info = broker.stat(b"soft")
    assert [info[key] for key in ("mode", "nlink", "size", "atime", "mtime")] == [0o100640, 2, 5, 11, 22]
    wide = struct.unpack("=16q", broker.call(b"St64" + ints(0) + b"hard", b"RS64"))
    assert (wide[7], wide[12], wide[13]) == (5, 22, 500000)
    assert stat.S_ISLNK(broker.stat(b"soft", 1)["mode"])
    assert os.read(broker.open(b"hard", os.O_RDONLY), 9) == b"hello"
    assert broker.list(b".") == {b"dir": 4, b"file": 8, b"hard": 8, b"soft": 10}
    broker.call(b"Unlkhard", b"RUnl")
    broker.call(b"Rmdrdir", b"RRmd")
    assert set(broker.list(b"/work")) == {b"file", b"soft"}
    broker.call(b"Open" + ints(os.O_RDONLY, 0) + b"/etc/passwd", errno.ENOENT)
    broker.call(b"Mkdr" + ints(0o700) + b"/bin/new", errno.EROFS)
    broker.call(b"What", errno.ENOSYS)


def sockets(broker):
    listener, client = socket.socket(socket.AF_UNIX), socket.socket(socket.AF_UNIX)
    broker.call(b"Fbndsocket", b"RFbd", [listener.fileno()])
    listener.listen()
    broker.call(b"Fcon/work/socket", b"RFco", [client.fileno()])
    client.sendall(b"ping")
    assert listener.accept()[0].recv(4) == b"ping"


def programs(broker):
    assert broker.output(b"/bin/echo", [b"echo", b"a b", b"c"]) == b"a b c\n"
    broker.write(b"script", b"#!/bin/echo from  a script\n", 0o755)
    assert broker.output(b"./script", [b"dropped", b"x"]) == b"from  a script ./script x\n"


def main():
    broker = Broker(int(os.environ["COMM_FD"]))
    assert broker.call(b"Gcwd", b"RCwd") == b"/"
    broker.call(b"Fork", b"RFrk")
    forked = Broker(broker.fds.pop())
    forked.call(b"Chdrwork", b"RSuc")
    assert (forked.call(b"Gcwd", b"RCwd"), broker.call(b"Gcwd", b"RCwd")) == (b"/work", b"/")
    for part in files, sockets, programs:
        part(forked)
    print("ok")


main()
