# status: mended
# apt: rsync git
# prefix: fsbroker run --no-hint --rw . --
# A tree that a group shares.
mkdir -p a/d; chmod 2775 a a/d; touch -d @1000000000 a a/d
t cp -a a b
t rsync -a a/ c/
t chmod o-rx a/d
t git init -q --bare --shared=group -b main r
t stat -c '%n %A' a/d b c r/objects
