# apt: ecj
mkdir a b
echo 'class A { int f() { int unused; return 1; } }' >a/A.java; echo 'class A { int g = ""; }' >b/A.java
cd a; t ecj -17 -d out A.java
cd ../b; t ecj -17 A.java
sed -i 's/""/2/' A.java; t ecj -17 -g A.java
