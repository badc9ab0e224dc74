package mounts

import (
	"cmp"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker/internal/broker"
	"nailgun/fsbroker/sandbox/internal/landlock"
	"nailgun/fsbroker/sandbox/internal/syscalls"
	"nailgun/internal/ngtest"
)

func TestWhichObjectionsEachToleranceOverrules(t *testing.T) {
	point := func(around, access broker.Access, kind uint32) broker.Point {
		return broker.Point{Path: "/work/inner", Around: around, Access: access, Exists: true, Stat: unix.Stat_t{Mode: kind}}
	}
	const never = AcceptWeakness + 1
	for name, c := range map[string]struct {
		point broker.Point
		needs Tolerance
	}{
		"a writable directory in a read-only one": {point(broker.ReadOnly, broker.ReadWrite, unix.S_IFDIR), Strict},
		"a directory on the way to a grant":       {point(broker.ReadWrite, broker.Empty, 0), Strict},
		"a read-only directory in a writable one": {point(broker.ReadWrite, broker.ReadOnly, unix.S_IFDIR), Strict},
		"a private directory in a grant":          {point(broker.ReadOnly, broker.Private, 0), AcceptWeakness},
		"a read-only file in a writable grant":    {point(broker.ReadWrite, broker.ReadOnly, unix.S_IFREG), Strict},
		"a hidden name":                           {point(broker.ReadOnly, broker.Hide, 0), never},
		"a name to create":                        {point(broker.Empty, broker.Create, 0), Strict},
	} {
		var found objections
		new(tree).judge(c.point, &found)
		for tolerance := range never {
			if err := found.standing(tolerance); (err == nil) != (tolerance >= c.needs) {
				t.Errorf("%s, with tolerance %d: %v", name, tolerance, err)
			}
		}
	}
}

func TestWithoutLandlockWritesAreHandedOver(t *testing.T) {
	denied, handed := (&tree{hidesContent: true}).gaps(landlock.Support{Missing: unix.ENOSYS})
	ngtest.Equal(t, denied, 0)
	ngtest.Equal(t, handed, syscalls.Gaps{Writes: true, Reads: true})
}

func TestFindNonPublic(t *testing.T) {
	dir := t.TempDir()
	for _, entry := range []struct {
		name string
		mode os.FileMode
	}{{"open/", 0o755}, {"open/file", 0o644}, {"open/secret", 0o640}, {"shut/", 0o754}, {"shut/file", 0o600}, {"granted", 0o600}} {
		path := dir + "/" + entry.name
		if strings.HasSuffix(path, "/") {
			ngtest.Check(t, os.Mkdir(path, 0o700))
		} else {
			ngtest.Check(t, os.WriteFile(path, nil, 0o600))
		}
		ngtest.Check(t, os.Chmod(path, entry.mode))
	}
	found := newTree([]broker.Point{{Path: dir, Access: broker.Public}, {Path: dir + "/granted", Access: broker.ReadOnly}}).findNonPublic()
	slices.SortFunc(found, func(a, b nonPublicFile) int { return cmp.Compare(a.path, b.path) })
	if want := []nonPublicFile{{dir + "/open/secret", false, false}, {dir + "/shut", true, false}}; !slices.Equal(found, want) {
		t.Errorf("found %v, want %v", found, want)
	}
}
