# status: mended
# apt: plantuml
mask '/^\([0-9.]+ - [0-9]+ Mo\)/s/[0-9]+/N/g'
mkdir a b
printf '@startuml\n!include inc.iuml\nAlice -> Bob: hi\n@enduml\n' | tee a/d.puml >b/d.puml
echo 'Ann -> Alice: a' >a/inc.iuml; echo 'this is no diagram ->' >b/inc.iuml
cd a; t plantuml -tsvg -nometadata d.puml
t plantuml -v -ttxt d.puml
cd ../b; t plantuml -ttxt d.puml
echo 'Ben -> Bob: b' >inc.iuml; t plantuml -tutxt d.puml
printf '@startuml\nX -> Y\n@enduml\n' | t plantuml -pipe -ttxt
cd ../a; t plantuml -ttxt -o out d.puml
