# apt: csvkit
mkdir a b; printf 'k,v,day\nx,1,2020-01-01\né,2,2020-02-01\n' >a/d.csv; printf 'a;b\n1;2\n' >b/d.csv
cd a; t csvlook d.csv
cd ../b; t csvlook -d ';' d.csv
t csvlook none.csv
cd ../a; t csvsql --query 'select sum(v) from d' d.csv
t csvlook --no-inference <d.csv
