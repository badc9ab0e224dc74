import os
import subprocess
import sys

print(subprocess.run(["sh", "-c", "pwd; exit 3"], capture_output=True).returncode, flush=True)
pid = os.fork()
if pid == 0:
    sys.exit(5)
print(os.waitpid(pid, 0)[1], flush=True)
os.execvp("echo", ["echo", "replaced"])
