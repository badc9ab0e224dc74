# apt: git make
# ignore: */index
# prefix: fsbroker run --no-hint --rw . --ro-try .git --
# A build beside a repository that it may only read.
printf 'out/copy: source\n\tmkdir -p out; cp source $@.new; mv $@.new $@; ln -sf copy out/link\n' >Makefile
echo text >source
git init -q -b main
git add source
t make
t make
t git --no-optional-locks status --short
