# apt: python3-yaml python3-jinja2
mkdir a b; echo 'who: ann' >a/v.yml; echo 'who: [' >b/v.yml
P='import sys, yaml, jinja2; print(jinja2.Template(sys.argv[1]).render(yaml.safe_load(open("v.yml"))))'
cd a; t python3 -c "$P" 'Hello, {{ who }}'
t python3 -c "$P" '{{ who | upper }}'
cd ../b; t python3 -c "$P" '{{ who }}'
echo 'print("its own")' >yaml.py; t python3 -B -c "$P" x
cd ../a; t python3 -c 'import sys, yaml; print(yaml.safe_load(sys.stdin))' <v.yml
