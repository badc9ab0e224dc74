# apt: scons
# ignore: */.sconsign.dblite
mkdir a b
echo 'Command("out", "in", Copy("$TARGET", "$SOURCE"))' >a/SConstruct; echo one >a/in
echo 'print(ARGUMENTS.get("who"), Environment(tools=[])["PLATFORM"]); Exit(3)' >b/SConstruct
cd a; t scons -Q
t scons -Q
cd ../b; t scons who=ann
cd ../a; echo two >in; SCONSFLAGS=-s t scons
t scons -c
