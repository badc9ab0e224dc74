# status: mended
# apt: jflex
mkdir a b
printf '%%%%\n%%class L\n%%int\n%%%%\n[a-z]+ { return 1; }\n' >a/l.flex
printf '%%%%\n%%class L\n%%int\n%%%%\n{NOPE}+ { return 2; }\n' >b/l.flex
cd a; t jflex -q -d gen l.flex
cd ../b; t jflex l.flex
sed -i 's/{NOPE}/[0-9]/' l.flex; t jflex l.flex
t jflex missing.flex
cd ../a; t jflex --nobak l.flex
