# status: mended
# apt: git
# ignore: */index
# prefix: fsbroker run --no-hint --rw . --ro ~/.gitconfig --
# As people have it: the name and address are in ~/.gitconfig.
export GIT_{AUTHOR,COMMITTER}_DATE='1700000000 +0000'
printf '[user]\nname = Ann\nemail = ann@example.org\n' >~/.gitconfig
git init -q -b main
echo hi >f
t git add f
t git commit -m one
