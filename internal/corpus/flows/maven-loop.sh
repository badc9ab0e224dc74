# apt: maven libmaven-compiler-plugin-java default-jdk-headless
# ignore: target/maven-status/*
mask 's/(Total time|Finished at): .*/\1/'
repository=/usr/share/maven-repo
versions=("$repository"/org/apache/maven/plugins/maven-compiler-plugin/*)
cat >pom.xml <<'END'
<project>
  <modelVersion>4.0.0</modelVersion><groupId>shop</groupId><artifactId>till</artifactId><version>1</version>
  <properties><maven.compiler.source>17</maven.compiler.source><maven.compiler.target>17</maven.compiler.target></properties>
</project>
END
mkdir -p src/main/java
edit() {
	echo "class Till { $1 }" >src/main/java/Till.java
	rm -rf target
	t mvn --batch-mode --offline -Dmaven.repo.local=$repository "org.apache.maven.plugins:maven-compiler-plugin:${versions[0]##*/}:compile"
}
edit 'int total;'
edit 'int total; void add(long price) { total = total + price; }'
edit 'long total; void add(long price) { total = total + price; }'
