# status: mended
# prefix: fsbroker run --no-hint --rw . --rw $XDG_CACHE_HOME/go-build --
# With an empty cache each call would compile the standard library, so only the last one has a private cache.
printf 'module m\ngo 1.19\n' >go.mod
printf 'package main\nfunc main() { println("hi") }\n' >m.go
printf 'package main\nimport ("os"; "testing")\nfunc TestA(t *testing.T) { if os.WriteFile(t.TempDir()+"/f", nil, 0o600) != nil { t.Fail() } }\n' >m_test.go
mask 's/[0-9.]+s$//'
t go build -trimpath -buildvcs=false
t ./m
t go test -count=1 -vet=off
mkdir lib; echo 'package lib' >lib/lib.go
GOCACHE=$XDG_CACHE_HOME/private t go build ./lib
