# apt: redis-server
# prefix: fsbroker run --no-hint --rw . --loopback --
# ignore: dump.rdb
# A server and its client, with data that lasts from one run to the next.
cat >count.sh <<'SH'
redis-server --port 6411 >/dev/null &
while kill -0 $! && [ "$(redis-cli -p 6411 ping 2>&1)" != PONG ]; do sleep .1; done
redis-cli -p 6411 incr runs
redis-cli -p 6411 shutdown save
wait
SH
t sh count.sh
t sh count.sh
