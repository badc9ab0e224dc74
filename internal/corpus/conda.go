package main

import (
	"crypto/md5"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// condaDir returns where, beneath root, the case's packages from conda-forge have their environment, or "" if it has none.
func (c toolCase) condaDir(root string) string {
	if len(c.Conda) == 0 {
		return ""
	}
	sum := md5.Sum([]byte(strings.Join(c.Conda, " ")))
	return filepath.Join(root, fmt.Sprintf("%x", sum[:4]))
}

// missingConda returns the case's packages from conda-forge, unless their environment has been made.
func (c toolCase) missingConda(root string) []string {
	if _, err := os.Stat(filepath.Join(c.condaDir(root), "conda-meta", "history")); err == nil {
		return nil
	}
	return c.Conda
}

// installConda makes the environments that the cases lack.
func installConda(cases []toolCase, root string) error {
	for _, c := range cases {
		if len(c.missingConda(root)) == 0 {
			continue
		}
		args := append([]string{"create", "-qy", "-p", c.condaDir(root), "--override-channels", "-c", "conda-forge"}, c.Conda...)
		output, err := exec.Command("micromamba", args...).CombinedOutput()
		if errors.Is(err, exec.ErrNotFound) {
			return fmt.Errorf("%s needs packages from conda-forge, and micromamba is not on PATH", c)
		} else if err != nil {
			_ = os.RemoveAll(c.condaDir(root)) // Half an environment must not count as installed.
			return fmt.Errorf("installing the packages of %s: %w\n%s", c, err, output)
		}
	}
	return nil
}
