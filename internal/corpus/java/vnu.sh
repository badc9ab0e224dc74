# npm: vnu-jar@26.10.12
mkdir a b
page() { echo "<!DOCTYPE html><html lang=en><title>t</title>$1"; }
page '<p>fine' >a/i.html; page '<img src=x><section></section>' >b/i.html
V="java -jar $NPM/node_modules/vnu-jar/build/dist/vnu.jar"
cd a; t $V --errors-only --format json --exit-zero-always i.html
cd ../b; t $V i.html
page '<p>mended' >i.html; t $V i.html
page '<blink>' | t $V -
cd ../a; t $V i.html
