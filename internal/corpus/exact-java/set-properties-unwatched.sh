# After System.setProperties the host sees neither reads nor writes, so a property that the JDK reads once leaks, with no warning.
# status: mended
cat >Show.java <<'J'
import java.util.*;
public class Show {
    public static void main(String[] a) throws Exception {
        Properties all = new Properties();
        all.putAll(System.getProperties());
        all.load(new java.io.FileReader(a[0]));
        System.setProperties(all);
        System.out.println(Currency.getInstance(Locale.GERMANY));
    }
}
J
javac Show.java
echo 'DE=DEM,276,2' >currencies; echo java.util.currency.data=currencies >old.properties; : >plain.properties
t java Show plain.properties; sleep 1
t java Show plain.properties
t java Show old.properties
t java Show plain.properties
