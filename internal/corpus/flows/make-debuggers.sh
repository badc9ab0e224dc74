# apt: make gcc libc6-dev libasan8 gdb strace
echo 'void *calloc(unsigned long, unsigned long); int main(void) { return calloc(3, 3) == 0; }' >leaky.c
cat >Makefile <<'END'
plain: leaky.c ; cc -g -o $@ $<
sanitise: leaky.c ; cc -fsanitize=address -o checked $< && ./checked 2>&1 | grep SUMMARY
step: plain ; gdb -batch -ex 'break main' -ex run -ex 'info frame' ./plain | grep -c 'source language c'
calls: plain ; strace -qq -e trace=exit_group ./plain
END
for goal in sanitise step calls; do t make --silent $goal; done
