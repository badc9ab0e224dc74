# status: mended
# apt: python3-pytest
# ignore: *.pyc
# prefix: fsbroker run --no-hint --rw . --
cat >test_a.py <<'PY'
import os, pty, subprocess
def test_pty():
    ours, theirs = pty.openpty()
    subprocess.run(["sh", "-c", "test -t 1 && echo yes"], stdout=theirs)
    assert os.read(ours, 99) == b"yes\r\n"
PY
mask 's/ in [0-9.]+s//'
t python3 -m pytest -q --tb=line
