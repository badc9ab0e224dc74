# status: mended
# apt: python3-gevent python3-urllib3
cat >s.py <<'END'
from gevent import monkey; monkey.patch_all()  # as gevent's manual says: first of all
import sys, gevent, urllib3
print(gevent.spawn(lambda: open("in.txt").read()).get())
print(type(urllib3.util.ssl_.create_urllib3_context()))  # what any https request does
END
mkdir a b; echo one >a/in.txt; echo two >b/in.txt
cd a; t python3 ../s.py
t python3 ../s.py
t python3 ../s.py
cd ../b; t python3 ../s.py
echo three >in.txt; t python3 ../s.py
