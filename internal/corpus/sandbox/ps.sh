# status: mended
# apt: procps
# prefix: fsbroker run --no-hint --rw . --
t sh -c 'ps -o comm= -p $$'
t sh -c 'sleep 9 & ps -o pid= --ppid $$ | grep -cw $!; kill $!'
t sh -c 'sleep 9 & pgrep -P $$ | grep -cw $!; kill $!'
t sh -c 'x=$(uptime)'
t sh -c 'x=$(free)'
t sh -c 'x=$(df .)'
