package main

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

func FuzzCaseHeader(f *testing.F) {
	f.Add("#!/bin/bash\n# apt: black mypy\n# java: 21\n# ignore: *.db [\n# prefix: fsbroker run --\n# status: mended", "a/b.db")
	f.Add("# npm: left@1\n# other: key", "")
	path := filepath.Join(f.TempDir(), "case.sh")
	f.Fuzz(func(t *testing.T, header, name string) {
		read := func(script string) (toolCase, error) {
			if err := os.WriteFile(path, []byte(script), 0o600); err != nil {
				t.Fatal(err)
			}
			c, err := readCase(path)
			c.Script = nil
			return c, err
		}
		c, err := read(header)
		if err != nil {
			if !strings.Contains(err.Error(), path) {
				t.Errorf("%q does not name the case", err)
			}
			return
		}
		if c.Prefix == "" || c.ignores(name) && len(c.Ignore) == 0 {
			t.Errorf("%q gives %+v", header, c)
		}
		// The header ends with the first line that is no comment.
		if longer, err := read(header + "\nt true\n# status: unknown\n"); err != nil || !reflect.DeepEqual(longer, c) {
			t.Errorf("%+v became %+v, %v", c, longer, err)
		}
	})
}
