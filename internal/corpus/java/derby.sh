# apt: derby-tools
# ignore: *.log *.dat *.ctrl *.properties *.lck
mkdir a b
echo "connect 'jdbc:derby:db;create=true'; create table t(x int); insert into t values 1;" >create.sql
echo "connect 'jdbc:derby:db'; insert into t values 2; select * from t;" >add.sql
cd a; t ij ../create.sql
cd ../b; t ij ../add.sql
cd ../a; t ij <../add.sql
t ij ../add.sql
rm -r db
