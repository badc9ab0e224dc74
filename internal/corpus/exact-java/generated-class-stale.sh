# A program writes a class into a directory of its own class path and then loads it. Warm, it runs the last call's class.
# status: mended
mkdir out
cat >Calc.java <<'J'
import java.nio.file.*;
public class Calc {
    public static void main(String[] a) throws Exception {
        Files.writeString(Path.of("Expr.java"), "public class Expr { public static int value() { return " + a[0] + "; } }");
        if (new ProcessBuilder("javac", "-J-XX:TieredStopAtLevel=1", "-d", "out", "Expr.java").inheritIO().start().waitFor() != 0) System.exit(1);
        System.out.println(a[0] + " = " + Class.forName("Expr").getMethod("value").invoke(null));
    }
}
J
javac -d out Calc.java
t java -cp out Calc 1+1; sleep 1
t java -cp out Calc 2+3
t java -cp out Calc 6*7
