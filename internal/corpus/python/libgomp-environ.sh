# status: mended
# conda: libgomp>=16
# libgomp reads its variables from environ, without a call.
export GOMP=$CONDA/lib/libgomp.so.1.0.0
cat >x.py <<'X'
import ctypes, os
omp = ctypes.CDLL(os.environ["GOMP"])
import argparse, dataclasses, decimal, email.message
print(omp.omp_get_max_threads())
X
for n in 8 8 1; do OMP_NUM_THREADS=$n t python3 x.py; done
