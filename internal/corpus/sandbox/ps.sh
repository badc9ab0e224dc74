# status: mended
# apt: procps
# prefix: fsbroker run --no-hint --rw . --
t sh -c 'ps -o comm= -p $$'
t sh -c 'sleep 9 & ps -o comm= --ppid $$ | wc -l; kill $!'
t sh -c 'sleep 9 & pgrep -P $$ | wc -l; kill $!'
t sh -c 'x=$(uptime)'
t sh -c 'x=$(free)'
t sh -c 'x=$(df .)'
