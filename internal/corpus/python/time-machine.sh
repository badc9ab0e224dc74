# status: mended
# conda: time-machine
# time-machine patches the C definition of datetime.now.
cat >test_a.py <<'X'
import datetime, unittest, time_machine
class T(unittest.TestCase):
    @time_machine.travel(datetime.datetime(2001, 2, 3, tzinfo=datetime.timezone.utc))
    def test_year(self):
        self.assertEqual(datetime.datetime.now().year, 2001)
X
mask 's/ in [0-9.]*s//'
t python3 -B -m unittest; t python3 -B -m unittest; t python3 -B -m unittest
