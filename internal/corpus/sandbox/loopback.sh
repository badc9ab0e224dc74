# status: mended
# apt: python3
# prefix: fsbroker run --no-hint --rw . --loopback --
# A test that serves itself on a port of the kernel's choosing.
cat >s.js <<'JS'
const server = require('http').createServer((_, r) => r.end('hi')).listen(0, '127.0.0.1', async () => {
  console.log(await (await fetch('http://127.0.0.1:' + server.address().port)).text())
  process.exit()
})
JS
t node s.js
