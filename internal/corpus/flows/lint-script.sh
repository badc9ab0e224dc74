# apt: flake8 isort yamllint
printf 'import sys\nimport os\n' >one.py; echo 'value = 2' >two.py; echo 'key:  spaced' >conf.yaml
printf 'status=0\nisort --check-only ./*.py || status=1\nflake8 ./*.py || status=1\nyamllint conf.yaml\nexit $status\n' >lint
t sh lint
t env LC_ALL=C nice flake8 one.py
t find . -name one.py -exec isort {} ';'
echo ./*.py | t timeout 100 xargs -n 1 flake8
t sh lint
