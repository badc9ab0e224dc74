# Prints what a process has inherited.
grep -E '^(Groups|Cap|NoNewPrivs|Seccomp|SigIgn|Cpus_allowed_list)' /proc/self/status
cat /proc/self/limits /proc/self/personality
readlink /proc/self/ns/*
ls /inside 2>/dev/null
nice
ionice
chrt -p 0 | cut -d: -f2
mkdir probe 2>&1 && rmdir probe 2>&1
exit 0
