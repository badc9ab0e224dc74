# apt: aspectj
# Its launcher gives it a heap of only 64 MiB.
mkdir a b
echo 'class A { public static void main(String[] args) { } }' | tee a/A.java >b/A.java
aspect() { echo "aspect X { before(): execution(* main(..)) { $1 } }"; }
aspect 'System.out.println(1);' >a/X.aj; aspect 'nope();' >b/X.aj
cd a; t ajc -1.8 -cp /usr/share/java/aspectjrt.jar -d out A.java X.aj
cd ../b; t ajc -1.8 -cp /usr/share/java/aspectjrt.jar -d out A.java X.aj
aspect '' >X.aj; t ajc -1.8 -cp /usr/share/java/aspectjrt.jar A.java X.aj
