# status: mended
# apt: python3
# prefix: fsbroker run --no-hint --rw . --
# A parent and its child exchange datagrams, whose bounds must be kept.
cat >pair.py <<'PY'
import os, socket
near, far = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
if os.fork() == 0:
    for word in b"first", b"", b"third":
        far.send(word)
    os._exit(0)
print([near.recv(64) for _ in range(3)])
PY
t python3 pair.py
