# npm: google-java-format@2.3.0
# java: 21
mkdir a b
echo 'import java.util.List; class A { int f( ) {return 1;} }' >a/A.java; echo 'class A { int g( {} }' >b/A.java
G="$NEWEST_JAVA -jar $(echo $NPM/node_modules/google-java-format/lib/*.jar)"
cd a; t $G --aosp A.java
cd ../b; t $G A.java
echo 'class A { void g( ) {} }' >A.java; t $G -i A.java
echo 'class S{int x;}' | t $G -
cd ../a; t $G -n --set-exit-if-changed A.java
