# status: mended
# prefix: fsbroker run --no-hint --rw . --
# What test runners and development servers ask, to size a pool or print an address.
t node -p 'os.cpus().length'
t node -p 'os.availableParallelism()'
t node -p 'os.totalmem()'
t node -p 'os.uptime() > 0'
t node -p 'os.userInfo().username'
t node -p 'Object.keys(os.networkInterfaces())'
