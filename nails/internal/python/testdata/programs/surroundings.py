"""Directory, environment, umask, descriptors and signals."""
import os
import signal
import subprocess

print(os.getcwd(), list(os.environb.items()), oct(os.umask(0)), flush=True)
subprocess.run(["env"])
for fd in range(255):
    # Those above 2 that may be inherited come from whoever runs the tests.
    if os.path.exists(f"/dev/fd/{fd}") and (fd <= 2 or not os.get_inheritable(fd)):
        print(fd, os.get_inheritable(fd))
print([signal.getsignal(number) for number in range(1, 32)], signal.set_wakeup_fd(-1))
print(signal.pthread_sigmask(signal.SIG_BLOCK, []))
