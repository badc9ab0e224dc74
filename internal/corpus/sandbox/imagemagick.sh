# status: mended
# apt: imagemagick
# prefix: fsbroker run --no-hint --rw . --
t convert -size 200x200 gradient:red-blue -strip a.png
t convert a.png -resize 50% -strip a.jpg
t identify -format '%m %wx%h\n' a.png a.jpg
# Debian's policy forbids PDF and indirect reads.
t convert a.png pdf:a.out
t sh -c 'identify -list policy | grep -c rights'
