# apt: make default-jdk-headless
cat >Makefile <<'END'
run: A.class B.class C.class ; @java -XX:+PerfDisableSharedMem A
%.class: %.java ; @javac $<
END
echo 'class A { public static void main(String[] args) { System.out.println(B.text() + C.text()); } }' >A.java
for name in B C; do echo "class $name { static String text() { return \"$name\"; } }" >$name.java; done
t make --always-make
sed -i 's/"B"/"edited"/' B.java; t make --always-make --jobs 2
sed -i 's/return/retrun/' C.java; t make --always-make
