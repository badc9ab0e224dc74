# apt: pdftk-java
# ignore: *.pdf
mkdir a b
pdf() { printf '%%PDF-1.1\n1 0 obj<</Type/Catalog/Pages 2 0 R>>endobj\n2 0 obj<</Type/Pages/Kids[3 0 R]/Count 1>>endobj\n3 0 obj<</Type/Page/Parent 2 0 R/MediaBox[0 0 %s 9]>>endobj\ntrailer\n<</Root 1 0 R>>\n' "$1"; }
pdf 10 >a/in.pdf; echo nonsense >b/in.pdf
cd a; t pdftk in.pdf in.pdf cat output two.pdf
t pdftk in.pdf output locked.pdf owner_pw secret
cd ../b; t pdftk in.pdf dump_data
pdf 20 | t pdftk - dump_data
