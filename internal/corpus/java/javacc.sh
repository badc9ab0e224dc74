# apt: javacc
mkdir a b
grammar() { echo "options { $1 } PARSER_BEGIN(P) class P {} PARSER_END(P) TOKEN: { <ID: ([\"a\"-\"z\"])+> } void s(): {} { $2 <EOF> }"; }
grammar 'STATIC = false;' '<ID>' >a/p.jj; grammar '' '<NOPE>' >b/p.jj
cd a; t javacc -OUTPUT_DIRECTORY=gen p.jj
cd ../b; t javacc p.jj
grammar '' '<ID> <ID>' >p.jj; t javacc p.jj
