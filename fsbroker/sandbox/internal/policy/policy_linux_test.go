package policy

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/internal/confine"
	"nailgun/internal/ngtest"
	"nailgun/internal/pathname"
)

// A program's arguments may name descriptors.
func FuzzNamedDescriptors(f *testing.F) {
	inherited, err := unix.Dup(2)
	if err != nil {
		f.Fatal(err)
	}
	defer unix.Close(inherited)
	seed := "--in=/dev/fd/" + strconv.Itoa(inherited) + ",/proc/self/fd/1,/dev/fd/99999999999999999999"
	if got := namedDescriptors([]string{seed}); !slices.Equal(got, []int{inherited}) {
		f.Fatalf("%q names %v", seed, got)
	}
	f.Add(seed)
	f.Fuzz(func(t *testing.T, text string) {
		for _, fd := range namedDescriptors([]string{text}) {
			if fd < 3 || !strings.Contains(text, strconv.Itoa(fd)) {
				t.Errorf("%q does not name descriptor %d", text, fd)
			}
		}
	})
}

// inTree makes a new working directory with executable files in it.
func inTree(t *testing.T, files ...string) string {
	dir := pathname.Real(t.TempDir())
	t.Chdir(dir)
	for _, file := range files {
		ngtest.Check(t, os.MkdirAll(filepath.Dir(file), 0o755))
		ngtest.Check(t, os.WriteFile(file, nil, 0o755))
	}
	return dir
}

func TestLookPathSeesOnlyGrants(t *testing.T) {
	dir := inTree(t, "first/tool", "second/tool/file", "third/tool")
	p, err := New(Request{Given: []broker.Grant{{Path: "second"}, {Path: "third"}}, NoDefaults: true, Env: []string{"PATH=" + dir + "/first:second:third"}})
	ngtest.Check(t, err)
	defer p.Close()
	var refused []string
	found, err := p.LookPath("tool", func(path string) { refused = append(refused, path) })
	ngtest.Check(t, err)
	ngtest.Equal(t, found, "third/tool")
	ngtest.Equal(t, strings.Join(refused, " "), dir+"/first/tool")
	outside, _ := p.PassedOver("tool", found)
	ngtest.Equal(t, outside, dir+"/first/tool")
}

func TestTMPDIRIsWritableInside(t *testing.T) {
	dir := inTree(t, "temporary/file")
	for access, want := range map[broker.Access]string{broker.ReadWrite: dir + "/temporary", broker.ReadOnly: "/tmp"} {
		p, err := New(Request{Given: []broker.Grant{{Path: ".", Access: access}}, Env: []string{"TMPDIR=" + dir + "/temporary"}})
		ngtest.Check(t, err)
		got, _ := confine.Lookup(p.Environment(3), "TMPDIR")
		p.Close()
		ngtest.Equal(t, got, want)
	}
}

func TestAProtectionMustHoldWhereItsGrantIsAttached(t *testing.T) {
	inTree(t, "kept/file")
	given := []broker.Grant{{Path: ".", At: "/work", Access: broker.ReadWrite}, {Path: "kept"}}
	_, err := New(Request{Given: given, NoDefaults: true})
	ngtest.Contains(t, fmt.Sprint(err), `could still change it as "/work/kept"`)
	p, err := New(Request{Given: append(given, broker.Grant{Path: "kept", At: "/work/kept"}), NoDefaults: true})
	ngtest.Check(t, err)
	p.Close()
}
