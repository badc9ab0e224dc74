"""Plays the Internet for a sandbox: a name server and some hosts, in namespaces that the Go test has made.

The first argument names the group of checks. The others start a sandbox, without grants.
"""
import contextlib
import json
import os
import socket
import struct
import subprocess
import sys
import textwrap
import threading
from subprocess import PIPE

from test_outside import words

HAS_IPV6 = os.path.exists("/proc/net/if_inet6")
SHARED = "without-clone-flag" in sys.argv
NAME_SERVER, GOOD, BAD, SIX = "192.0.2.53", "203.0.113.1", "203.0.113.2", "2001:db8::1"
# A name with two addresses has the first only once.
zone = {"good.test": [GOOD], "bad.test": [BAD], "a.wild.test": [GOOD],
        "own.wild.test": ["127.0.0.1"], "lan.wild.test": ["10.1.1.1"], "link.wild.test": ["169.254.7.7"],
        "self.wild.test": [NAME_SERVER], "turns.wild.test": [GOOD, "127.0.0.1"]}
asked, heard = [], []
CLIENT = """
def ask(host, port, data=b"hello", family=0):
    kind, _, _, _, address = socket.getaddrinfo(host, port, family, socket.SOCK_STREAM)[0]
    with socket.socket(kind) as peer:
        peer.connect(address)
        assert peer.getpeername() == address
        for piece in data if isinstance(data, list) else [data]:
            peer.sendall(piece)
        peer.shutdown(socket.SHUT_WR)
        return b"".join(iter(lambda: peer.recv(65536), b""))
"""


def background(function, *args):
    threading.Thread(target=function, args=args, daemon=True).start()


def resolve(server):
    while True:
        query, client = server.recvfrom(512)
        end, labels = 12, []
        while query[end]:
            labels.append(query[end + 1:end + 1 + query[end]].decode())
            end += 1 + query[end]
        name, answer = ".".join(labels), b""
        asked.append(name)
        if query[end + 2] == 1 and name in zone:
            address = zone[name].pop(0) if len(zone[name]) > 1 else zone[name][0]
            answer = struct.pack("!HHHIH", 0xC00C, 1, 1, 0, 4) + socket.inet_aton(address)
        header = query[:2] + struct.pack("!5H", 0x8180 if name in zone else 0x8183, 1, bool(answer), 0, 0)
        server.sendto(header + query[12:end + 5] + answer, client)


def echo(server):
    while True:
        with server.accept()[0] as peer, contextlib.suppress(ConnectionError):
            data = b""
            try:
                while piece := peer.recv(65536):
                    data += piece
            finally:
                heard.append((*peer.getsockname()[:2], data[:20]))
            peer.sendall(data)


def set_up():
    with open("resolv.conf", "w") as settings:
        print("nameserver", NAME_SERVER, "\nsearch corp.test", file=settings)
    script = f"""ip link set lo up; ip address add {NAME_SERVER} dev lo
        mount --bind resolv.conf /etc/resolv.conf
        for range in 203.0.113.0/24 10.0.0.0/8 169.254.0.0/16; do ip route add local $range dev lo; done"""
    subprocess.check_call(["sh", "-ec", script + f"; ip address add {SIX} dev lo nodad" * HAS_IPV6])
    server = socket.socket(type=socket.SOCK_DGRAM)
    server.bind((NAME_SERVER, 53))
    background(resolve, server)
    for port in 443, 444:
        family = socket.AF_INET6 if HAS_IPV6 else socket.AF_INET
        background(echo, socket.create_server(("", port), family=family, dualstack_ipv6=HAS_IPV6))


def run(code, *flags):
    subprocess.check_call(words(CLIENT + textwrap.dedent(code), *flags))


def reached():
    return {(address.removeprefix("::ffff:"), port) for address, port, _ in heard}


def one_host():
    datagrams = socket.socket(type=socket.SOCK_DGRAM)
    datagrams.bind(("", 443))
    datagrams.setblocking(False)
    run(f"""
        fails(ask, "{GOOD}", 443)  # no name has led there yet
        assert ask("GOOD.test", 443, bytes(3000000)) == bytes(3000000)
        assert ask("{GOOD}", 443) == b"hello"
        if {HAS_IPV6}:
            assert ask("::ffff:{GOOD}", 443) == b"hello"
        fails(ask, "good.test", 444)
        for host in "bad.test", "secret.good.test", "{BAD}", "127.0.0.1", "0.0.0.0":
            fails(ask, host, 443)
        for host in "{SIX}", "::ffff:{BAD}", "::1", "::":
            fails(ask, host, 443)
        for address in ("{GOOD}", 443), ("127.0.0.1", 443), ("{NAME_SERVER}", 53):
            for name in b"\\6secret\\3bad\\4test\\0\\0\\20\\0\\1", \
                    b"\\4good\\4test\\0\\0\\20\\0\\1secret":
                with contextlib.suppress(OSError):
                    sender = socket.socket(type=socket.SOCK_DGRAM)
                    sender.sendto(b"id\\1\\0\\0\\1" + bytes(6) + name, address)
        assert ask("good.test", 443) == b"hello"
    """, "--connect", "good.test:443")
    assert reached() == {(GOOD, 443)} and set(asked) == {"good.test"}, (heard, asked)
    with contextlib.suppress(BlockingIOError):
        assert not datagrams.recv(9)


def records():
    code = CLIENT + "ask('good.test', 443); ask('bad.test', 444)"
    hinting = [word for word in words(code, "--connect", "good.test:443") if word != "--no-hint"]
    assert subprocess.run(hinting, stderr=PIPE).stderr.endswith(b", use --connect bad.test:444\n")
    subprocess.run(words(code, "--connect", "good.test:443", "--log", "log"), stderr=PIPE)
    subprocess.run(words(code, "--net", "--log", "log"), stderr=PIPE)
    with open("log") as log:
        lines = {(line["path"], line["result"]) for line in map(json.loads, log) if line["call"] == "connect"}
    assert lines >= {("good.test:443", "ok"), ("bad.test:444", "EACCES"), (f"{BAD}:444", "ok")}, lines


def hints():
    """With no host allowed, a hint still names the one that was wanted, and nothing is asked outside."""
    def hint(code, *flags):
        hinting = [word for word in words(CLIENT + code, *flags) if word != "--no-hint"]
        if "--explain" in flags:
            hinting.remove("--engine=supervisor")
        return subprocess.run(hinting, stderr=PIPE, text=True).stderr.rpartition(", use ")[2]

    for flags in [], ["--loopback"]:
        assert hint(f"ask('{BAD}', 444)", *flags) == f"--connect {BAD}:444\n"
        assert hint("ask('bad.test', 444)", *flags) == ("--net\n" if SHARED else "--connect bad.test:443\n")
    assert hint("socket.create_server(('', 0))") == "--loopback\n"
    if "--engine=supervisor" in sys.argv:
        assert hint("ask('bad.test', 444)", "--explain") == "--connect bad.test:444\n"
    assert not asked and not heard, (asked, heard)


def wildcards():
    run("""
        assert ask("a.wild.test", 443) == ask("turns.wild.test", 443) == b"hello"
        for name in "own.", "lan.", "link.", "self.", "missing.", "", "not":
            fails(ask, name + "wild.test", 443)
    """, "--connect", "*.wild.test:443")
    run("fails(ask, 'turns.wild.test', 443)", "--connect", "*.wild.test:443")
    assert reached() == {(GOOD, 443)}, heard
    assert all(name.endswith(".wild.test") for name in asked), asked


def addresses():
    run(f"""
        assert ask("localhost", 444, family=socket.AF_INET) == b"hello"
        assert ask("{BAD}", 443) == ask("lan.wild.test", 443) == b"hello"
        assert not {HAS_IPV6} or ask("{SIX}", 443) == b"hello"
        fails(ask, "localhost", 443)
        fails(ask, "{GOOD}", 443)
        assert socket.socket().connect_ex(("{BAD}", 445)) == 111
    """, *(f"--connect={host}" for host in
           ["localhost:444", "203.0.113.2/31:443", f"{BAD}:445", "lan.wild.test:443", f"[{SIX}]:443"]))


def greetings():
    run("""
        import ssl
        def greeting(name):
            sent = ssl.MemoryBIO()
            with contextlib.suppress(ssl.SSLWantReadError):
                context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
                context.wrap_bio(ssl.MemoryBIO(), sent, server_hostname=name).do_handshake()
            return sent.read()
        def cut(hello):
            return [hello[:3] + struct.pack("!H", len(hello[at:at + 7])) + hello[at:at + 7]
                    for at in range(5, len(hello), 7)]
        good, bad = greeting("good.test"), greeting("bad.test")
        assert ask("good.test", 443, good) == good
        assert ask("good.test", 443, cut(good)) == b"".join(cut(good))
        alert = b"\\x15\\3\\1\\0\\2\\1\\0"
        for data in bad, cut(bad), [bad[:1], bad[1:]], alert + bad, bad[:1] + b"\\2" + bad[2:]:
            fails(ask, "good.test", 443, data)
        ask("good.test", 443)
    """, "--connect", "good.test:443")
    assert len([data for _, _, data in heard if data]) == 3, heard


def published():
    server = subprocess.Popen(words("""
        hidden, server = socket.create_server(("127.0.0.1", 3001)), socket.create_server(("127.0.0.1", 3000))
        print(flush=True)
        for _ in range(2):
            peer = server.accept()[0]
            peer.sendall(peer.recv(9) * 100000)
            peer.close()
    """, "--publish", "3000"), stdout=PIPE)
    server.stdout.readline()
    assert SHARED or socket.socket().connect_ex(("127.0.0.1", 3001)) != 0
    assert socket.socket().connect_ex((GOOD, 3000)) != 0
    for _ in range(2):
        client = socket.create_connection(("127.0.0.1", 3000))
        client.sendall(b"x")
        assert client.makefile("rb").read() == b"x" * 100000
    assert server.wait() == 0


if __name__ == "__main__":
    set_up()
    for group in sys.argv[1].split(","):
        del asked[:], heard[:]
        globals()[group]()
