# status: mended
# prefix: fsbroker run --no-hint --rw . --rw ~/.npm --
mkdir -p src/package
echo '{"name":"dep","version":"1.0.0","bin":{"dep":"cli.js"},"scripts":{"postinstall":"node cli.js >built.txt"}}' >src/package/package.json
printf '#!/usr/bin/env node\nconsole.log("dep runs")\n' >src/package/cli.js
tar -C src --mtime=@0 --sort=name -cf - package | gzip -n >dep.tgz
echo '{"name":"app","version":"1.0.0"}' >package.json
mask 's/ in [0-9.]+m?s//; s/[0-9T_-]+Z-debug/TIME-debug/'
t npm install --offline --no-audit --no-fund --no-update-notifier ./dep.tgz
t node_modules/.bin/dep
