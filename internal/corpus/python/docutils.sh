# status: mended
# apt: python3-docutils python3-pygments
mkdir a b
printf 'Title\n=====\n\n.. code:: python\n\n   x = "é"\n' >a/d.rst
printf 'Broken `link`_\n' >b/d.rst
cd a; t rst2html d.rst d.html
cd ../b; t rst2html --strict d.rst
printf '[general]\nreport_level: 5\n' >docutils.conf; t rst2html d.rst d.html
cd ../a; t rst2html --language de <d.rst
t pygmentize -f html -l rst d.rst
