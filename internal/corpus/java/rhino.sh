# status: mended
# apt: rhino
mkdir a b
echo 'var name = "a";' >a/util.js; echo 'var name = "b" +;' >b/util.js
echo 'load("util.js"); print(name, arguments.length, typeof debug);' | tee a/main.js >b/main.js
cd a; t rhino main.js x
cd ../b; t rhino main.js
echo 'var name = "b";' >util.js; t rhino main.js
t rhino -e 'var debug = true; print("once")'
cd ../a; t rhino main.js
