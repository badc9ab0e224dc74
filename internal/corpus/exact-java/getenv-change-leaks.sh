# The usual way for a test to set a variable changes the JDK's map. The next call with the same environment finds it.
# status: mended
cat >Env.java <<'J'
public class Env {
    @SuppressWarnings("unchecked")
    public static void main(String[] a) throws Exception {
        if (a.length > 0) {
            var field = System.getenv().getClass().getDeclaredField("m");
            field.setAccessible(true);
            ((java.util.Map<String, String>) field.get(System.getenv())).put("STAGE", a[0]);
        }
        System.out.println("STAGE=" + System.getenv("STAGE"));
    }
}
J
javac Env.java
j() { t java --add-opens java.base/java.util=ALL-UNNAMED Env "$@"; }
j; sleep 1; j test; j
