# status: mended
# apt: gcc gdb libc6-dev python3-venv bsdutils
# prefix: fsbroker run --no-hint --rw . --
# Builds work in a temporary directory, debuggers write to their children, and script makes a terminal.
echo 'int main(void) { int x = 3; return x; }' >m.c
cat >build <<'SH'
d=$(mktemp -d /tmp/build.XXXXXX); cp m.c "$d"; cd "$d"
cc -o m m.c; "$d/m"; echo "exit $?"
python3 -m venv --without-pip v
printf '#!%s/v/bin/python\nimport os, sys; print(os.path.relpath(sys.prefix), os.path.relpath(sys.argv[0]))' "$d" >tool
chmod +x tool; "$d/tool"; cd /; rm -r "$d"
SH
t sh build
t cc -g -o m m.c
t sh -c 'gdb -q -batch -ex "break main" -ex run -ex next -ex "print x" ./m 2>&1 | tail -1'
t script -qec 'test -t 0 && echo terminal' /dev/null
