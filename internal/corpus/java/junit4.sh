# status: mended
# apt: junit4
mask 's/^Time: .*/Time/'
mkdir a b
J=/usr/share/java/junit4.jar
src() { echo "public class T { static java.util.List<String> seen = new java.util.ArrayList<>(); @org.junit.Test public void $1() { seen.add(\"x\"); org.junit.Assert.assertEquals($2, seen.size()); } }" >T.java; javac -cp $J T.java; }
cd a; src one 1; t java -cp $J:. org.junit.runner.JUnitCore T
cd ../b; src two 2; t java -cp $J:. org.junit.runner.JUnitCore T
src two 1; t java -cp $J:. org.junit.runner.JUnitCore T
t java -cp $J:. org.junit.runner.JUnitCore Missing
t java -cp $J:. org.junit.runner.JUnitCore T
