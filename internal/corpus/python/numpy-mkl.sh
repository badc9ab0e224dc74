# status: mended
# conda: numpy libblas=*=*mkl
# MKL asks dladdr where the C library is.
echo 'import numpy as np; a = np.ones((50, 50)); print((a @ a)[0, 0])' >x.py
t python3 x.py; t python3 x.py
