"""Directory, environment, umask, descriptors and signals."""
import os
import signal
import subprocess

print(os.getcwd(), list(os.environb.items()), oct(os.umask(0)), flush=True)
subprocess.run(["env"])
print([os.open(os.devnull, os.O_RDONLY) for _ in range(4)], [os.get_inheritable(fd) for fd in range(3)])
print([signal.getsignal(number) for number in range(1, 32)], signal.set_wakeup_fd(-1))
print(signal.pthread_sigmask(signal.SIG_BLOCK, []))
