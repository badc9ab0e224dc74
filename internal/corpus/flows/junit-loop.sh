# apt: junit5 default-jdk-headless
mask 's/after [0-9]+ ms/after N ms/; /^ +[a-z][^ ]*\(.*\)$/d'
path=classes
for jar in junit-platform-{console,commons,engine,launcher,reporting} junit-jupiter-{api,engine} opentest4j{,-reporting-events,-reporting-schema} picocli apiguardian-api; do
	path+=:/usr/share/java/$jar.jar
done
cat >WordsTest.java <<'END'
import static org.junit.jupiter.api.Assertions.assertEquals;
class WordsTest { @org.junit.jupiter.api.Test void counts() { assertEquals(2, Words.count(" a b")); } }
END
# Takes the body of the method under test, and further members.
edit() {
	echo "class Words { static int count(String text) { return $1; } $2 }" >Words.java
	javac -J-XX:TieredStopAtLevel=1 -cp "$path" -d classes Words.java WordsTest.java
	t java -cp "$path" org.junit.platform.console.ConsoleLauncher --disable-banner --select-class WordsTest
}
edit 'text.length()' ''
edit 'text.split(" ").length' ''
edit 'parts(text).length' 'static String[] parts(String text) { return text.strip().split(" "); }'
edit '++calls + 1' 'static int calls;'
