# apt: make python3-docutils python3-pygments
cat >Makefile <<'END'
pages := $(patsubst %.rst,%.html,$(wildcard *.rst))
listings := $(patsubst %.sql,%.tokens,$(wildcard *.sql))
site: $(pages) $(listings)
%.html: %.rst ; @rst2html --strict $< $@
%.tokens: %.sql ; @pygmentize -f raw -o $@ $<
END
for name in a b c; do printf '%s\n==\n\n**Bold** words.\n' "$name" >$name.rst; echo "select $name from t;" >$name.sql; done
t make
echo 'One more line.' >>b.rst; t make
t make --always-make --jobs 3
echo '**never closed' >>c.rst; t make
