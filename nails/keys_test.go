package nails

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
	"testing"

	"nailgun/internal/keys"
	"nailgun/protocol/ngp"
)

// withKey returns a copy of a definition in which the key at an index is set.
func withKey(d Definition, index int) (*Definition, keys.Key) {
	key := keys.Of(&d)[index]
	if key.Switch != nil {
		*key.Switch = true
	} else {
		*key.List = []string{cmp.Or(map[string]string{"connect": "example.org:443", "publish": "3000", "profile": "project", "preload": "pandas"}[key.Name], ".")}
	}
	return &d, key
}

func TestEachKeyIsSavedAndTakesEffect(t *testing.T) {
	dir, runner := Definitions(t.TempDir()), &Runner{}
	call := &ngp.Call{Request: ngp.Request{Dir: t.TempDir()}}
	sandboxOf := func(d *Definition) []string {
		n, err := nail{Definition: d}.withProfiles(call)
		if err != nil {
			t.Fatal(err)
		}
		flags, err := runner.sandbox(call, n)
		if err != nil {
			t.Fatal(err)
		}
		return flags
	}
	confined := Definition{ReadOnly: []string{"/usr"}}
	var unconfined, sharing []string
	for index := range keys.Of(&confined) {
		alone, key := withKey(Definition{}, index)
		if !alone.Confined() {
			unconfined = append(unconfined, key.Name)
		}
		d, _ := withKey(confined, index)
		if slices.Equal(d.workerSettings(), confined.workerSettings()) {
			sharing = append(sharing, key.Name)
		}
		if key.Confines && (sandboxOf(alone) == nil || slices.Equal(sandboxOf(d), sandboxOf(&confined))) {
			t.Errorf("%s does not reach the sandbox", key.Name)
		}
		if err := dir.Save("n", d); err != nil {
			t.Fatal(err)
		}
		if got, err := dir.Load("n"); err != nil || !reflect.DeepEqual(got, d) || key.Help == "" {
			t.Errorf("%s has the help %q, and came back as %+v, %v", key.Name, key.Help, got, err)
		}
	}
	if got := strings.Join(unconfined, " ") + "; " + strings.Join(sharing, " "); got != "command project remote fresh keep_state preload; command remote" {
		t.Errorf("the keys that do not confine, and those that leave workers shared: %s", got)
	}
}
