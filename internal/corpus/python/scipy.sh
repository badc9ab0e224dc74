# apt: python3-scipy python3-sklearn
cat >s.py <<'END'
import sys
import numpy as np
from scipy import stats
from sklearn.linear_model import LinearRegression
m = np.loadtxt(sys.argv[1])
print(stats.describe(m[:, 1]).mean, LinearRegression().fit(m[:, :1], m[:, 1]).coef_.round(3))
END
mkdir a b; printf '1 2\n2 4\n3 7\n' >a/m.txt; printf '1 1\n' >b/m.txt
cd a; t python3 ../s.py m.txt
cd ../b; t python3 ../s.py m.txt
echo 'print(stats.norm.cdf(0))' >>../s.py; t python3 ../s.py ../a/m.txt
t python3 ../s.py none.txt
