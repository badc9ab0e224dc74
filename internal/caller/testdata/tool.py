"""Shows what a call has of its caller: tool.py context SCRIPT, read FILE, run COMMAND..., start COMMAND..."""
import os
import subprocess
import sys

action, args = sys.argv[1], sys.argv[2:]
if action == "context":
    with open("/proc/self/status") as status:
        print(*(line for line in status if line.startswith(("SigIgn", "SigBlk"))), sep="", end="")
    print(len(os.sched_getaffinity(0)), flush=True)
    subprocess.run(["sh", args[0]])
elif action == "read":
    with open(args[0]) as file:
        print(file.read(), end="")
elif action == "run":
    sys.exit(subprocess.run(args, close_fds=False).returncode)
elif action == "start":
    subprocess.Popen(args, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
