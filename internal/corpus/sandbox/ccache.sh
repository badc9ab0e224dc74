# status: mended
# apt: ccache gcc libc6-dev
# prefix: fsbroker run --no-hint --rw . --rw ~/.cache/ccache --
# The private cache starts empty in each call, so statistics last only with the grant that --explain names.
unset XDG_CACHE_HOME
rm -rf ~/.cache/ccache; mkdir -p ~/.cache/ccache
printf '#include <stdio.h>\nint main(void) { puts("hi"); }\n' >m.c
t ccache cc -c m.c
t ccache cc -c m.c
t sh -c 'ccache --print-stats | grep -E "^cache_miss"'
CCACHE_DIR=~/.cache/private t ccache cc -c m.c -o private.o
