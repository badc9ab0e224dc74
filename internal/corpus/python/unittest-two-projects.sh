# status: mended
# apt: python3-pip python3-dill
# ignore: *.pyc
# All projects share the worker of "-m unittest". What a's libraries do to the standard library must not reach b.
mask 's/ in [0-9.]+s/ in Ns/'
mkdir a b
echo 'import pip._internal, dill' >a/test_x.py
cat >b/test_x.py <<'END'
import logging, pickle
print(logging.getLevelName(15), logging.getLoggerClass(), len(pickle._Pickler.dispatch))
END
cd a; t python3 -m unittest
t python3 -m unittest
t python3 -m unittest
cd ../b; t python3 -m unittest
