# apt: cmake ninja-build gcc libc6-dev python3-jinja2
# ignore: build/*
cat >generate.py <<'END'
import sys, jinja2
open(sys.argv[2], "w").write(jinja2.Template("int {{ name }}(void) { return {{ name | length }}; }\n").render(name=sys.argv[1]))
END
cat >CMakeLists.txt <<'END'
cmake_minimum_required(VERSION 3.20)
project(generated C)
foreach(name one three seven)
  add_custom_command(OUTPUT ${name}.c DEPENDS generate.py COMMAND /usr/bin/python3 ${CMAKE_SOURCE_DIR}/generate.py ${name} ${name}.c)
endforeach()
add_executable(sum main.c one.c three.c seven.c)
END
echo 'int one(void), three(void), seven(void); int main(void) { return one() + three() + seven(); }' >main.c
cmake -G Ninja -B build >/dev/null
t cmake --build build -- --quiet; t build/sum
sed -i 's/| length/| length * 2/' generate.py
t cmake --build build -- --quiet; t build/sum
