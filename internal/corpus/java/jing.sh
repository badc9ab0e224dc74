# apt: jing trang
mkdir a b
echo 'element r { element i { xsd:int }* }' >a/s.rnc; echo 'element r { empty }' >b/s.rnc
echo '<r><i>1</i><i>x</i></r>' | tee a/d.xml >b/d.xml
cd a; t jing -c s.rnc d.xml
t trang s.rnc s.xsd
cd ../b; t jing -c s.rnc d.xml
t trang d.xml s.rng
t jing s.rng d.xml
