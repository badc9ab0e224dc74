# A class that two loaders define in one call: only the last is remembered as having been given an initialiser.
# status: mended
mkdir plug
echo 'public class Base {}' >Base.java
echo 'public class Item extends Base implements java.io.Serializable {}' >Item.java
cat >Two.java <<'J'
import java.net.*;
public class Two {
    public static void main(String[] a) throws Exception {
        URL[] path = {new java.io.File("plug").toURI().toURL()};
        Class<?> one = new URLClassLoader(path).loadClass("Item"), two = new URLClassLoader(path).loadClass("Item");
        for (Class<?> c : new Class<?>[] {one, two}) System.out.println(java.io.ObjectStreamClass.lookup(c).getSerialVersionUID());
    }
}
J
javac -J-XX:TieredStopAtLevel=1 *.java; mv Item.class plug
t java Two; sleep 1; t java Two
