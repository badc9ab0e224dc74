# apt: python3-pytest python3-pandas
# ignore: *.pyc
mask 's/ in [0-9.]+s/ in Ns/; s/=+/=/g'
mkdir stock tests; touch stock/__init__.py
printf 'import pandas\nimport pytest\n@pytest.fixture\ndef shelf(): return pandas.Series([2, 5])\n' >conftest.py
printf 'from stock.count import Count\ndef test_sum(shelf): assert Count().of(shelf) == 7\n' >tests/test_count.py
printf 'import pandas\nclass Count:\n' >stock/count.py
# Each edit adds a method, and a test.
edit() {
	echo "    def of(self, shelf): return int(shelf.$1())" >>stock/count.py
	echo "def test_$1(shelf): assert shelf.$1()" >>tests/test_count.py
}
edit min; t pytest-3 -q --tb=line
edit max; t pytest-3 -q --tb=line --lf
edit prod; t pytest-3 -q --tb=no -k sum
edit count; t pytest-3 -q --tb=line tests/test_count.py
edit sum; t pytest-3 -q --tb=line
