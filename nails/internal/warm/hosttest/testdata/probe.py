"""The contract's probe; see Subject in hosttest.go."""
import os
import shutil
import subprocess
import sys
import time

import library

action, *words = sys.argv[1:]
if action == "copy":
    shutil.copyfileobj(sys.stdin.buffer, sys.stdout.buffer)
    sys.stdout.flush()
    print("done", file=sys.stderr)
elif action == "close":
    os.close(1)
    sys.stderr.write(sys.stdin.read())
elif action == "exit":
    sys.exit(int(words[0]))
elif action == "fail":
    raise RuntimeError("on purpose")
elif action == "run":
    sys.exit(subprocess.call(words))
elif action == "read":
    with open(words[0], "rb") as file:
        shutil.copyfileobj(file, sys.stdout.buffer)
elif action == "wait":
    with open("runs", "a") as runs:
        runs.write("x")
    print("waiting", flush=True)
    time.sleep(600)
elif action == "version":
    print(library.VERSION)
