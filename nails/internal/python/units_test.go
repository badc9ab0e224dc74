package python_test

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"nailgun/internal/ngtest"
)

// TestHostUnits runs the tests in unittests/, which also hold the order of the host's imports.
func TestHostUnits(t *testing.T) {
	t.Parallel()
	// A cached result is dropped only when a file changes that this process has read itself.
	ngtest.Check(t, filepath.WalkDir("unittests", func(path string, _ fs.DirEntry, err error) error {
		if err == nil {
			_, err = os.Stat(path)
		}
		return err
	}))
	for _, interpreter := range testedPythons() {
		t.Run(pythonName(interpreter), func(t *testing.T) {
			t.Parallel()
			ngtest.Need(t, interpreter)
			output, err := exec.Command(interpreter, "-B", "-m", "unittest").CombinedOutput()
			if err != nil || !regexp.MustCompile(`Ran [1-9]\d* tests`).Match(output) {
				t.Errorf("%v\n%s", err, output)
			}
		})
	}
}
