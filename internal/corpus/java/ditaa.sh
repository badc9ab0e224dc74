# apt: ditaa
mask 's/[0-9]+sec/Nsec/'
mkdir a b
box() { printf '+------+\n| %s |\n+------+\n' "$1"; }
box left >a/box.txt; box more >b/box.txt
cd a; t java -jar /usr/bin/ditaa box.txt
cd ../b; t java -jar /usr/bin/ditaa --no-shadows box.txt
box edit >box.txt; t java -jar /usr/bin/ditaa -o box.txt
t java -jar /usr/bin/ditaa absent.txt
