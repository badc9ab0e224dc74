# apt: chromium
# prefix: fsbroker run --no-hint --rw . --loopback --tmp ~/.config --
# A browser runs a page's script. Its own sandbox needs namespaces, which it cannot make inside.
echo '<title>sum</title><output></output><script>document.querySelector("output").value = [1, 2, 3].reduce((a, b) => a + b)</script>' >page.html
t sh -c 'chromium --headless --no-sandbox --disable-background-networking --host-resolver-rules="MAP * ~NOTFOUND" --dump-dom "file://$PWD/page.html" 2>/dev/null'
