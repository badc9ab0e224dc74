# status: mended
# apt: libh2-java
# ignore: *.db
mask 's/[0-9]+ ms/N ms/'
mkdir a b
H="java -cp /usr/share/java/h2.jar org.h2.tools.Shell -user sa -password p -url"
cd a; t $H jdbc:h2:./db -sql "create table t(x int); insert into t values 1; select * from t"
cd ../b; t $H jdbc:h2:./db -sql "select * from t"
# With this setting, only H2's shutdown hook writes the database out.
cd ../a; t $H 'jdbc:h2:./db;DB_CLOSE_DELAY=-1' -sql "insert into t values 2"
t $H 'jdbc:h2:./db;DB_CLOSE_DELAY=-1' -sql "insert into t values 3"
printf 'select * from t;\nexit\n' | t $H jdbc:h2:./db
