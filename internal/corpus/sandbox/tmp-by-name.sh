# status: mended
# prefix: fsbroker run --no-hint --rw . --
# Scripts name the system's temporary directory outright, as does the C library's tmpfile.
d=$(env -u TMPDIR mktemp -u); export d=${d%/*}
mask 's/case\.[0-9A-Za-z]+/case.N/'
t sh -c 'f=$d/case.$$; echo hi >$f && cat $f && rm $f'
t sh -c 'f=$(mktemp $d/case.XXXXXX) && rm $f'
t env -i /usr/bin/sh -c 'f=$(mktemp) && rm $f'
