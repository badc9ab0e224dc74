# status: differs
# apt: ccache gcc libc6-dev
# prefix: fsbroker run --no-hint --rw . --
unset XDG_CACHE_HOME
rm -rf ~/.cache/ccache
printf '#include <stdio.h>\nint main(void) { puts("hi"); }\n' >m.c
t ccache cc -c m.c
t ccache cc -c m.c
t sh -c 'ccache --print-stats | grep -E "^cache_miss"'
