# An archive that a call leaves open is watched only if its name ends in .jar or .zip. Others keep their old index.
# status: mended
cat >Ls.java <<'J'
public class Ls { public static void main(String[] a) throws Exception { new java.util.zip.ZipFile(a[0]).stream().forEach(System.out::println); } }
J
javac Ls.java
python3 - <<'P'
import zipfile, os
for v in ("one", "two"):
    with zipfile.ZipFile(v + ".war", "w") as z: z.writestr(zipfile.ZipInfo(v + ".txt"), v)
    os.utime(v + ".war", (1e9, 1e9))  # as reproducible builds and container layers have it
P
cp -p one.war app.war; t java Ls app.war; sleep 1; t java Ls app.war
cp -p two.war app.war; t java Ls app.war
