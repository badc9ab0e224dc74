package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// listPackages prints the packages of one kind that the cases need, one a line.
func listPackages(cases []toolCase, kind string) error {
	if kind != "apt" && kind != "npm" {
		return fmt.Errorf("-packages is %q, not apt or npm", kind)
	}
	var names []string
	for _, c := range cases {
		names = append(names, map[string][]string{"apt": c.Apt, "npm": c.NPM}[kind]...)
	}
	for _, name := range sortedSet(names) {
		fmt.Println(name)
	}
	return nil
}

func sortedSet(names []string) []string { return slices.Compact(slices.Sorted(slices.Values(names))) }

// missingApt returns those of the Debian packages that are not installed.
func missingApt(packages []string) []string {
	return slices.DeleteFunc(slices.Clone(packages), func(name string) bool {
		status, _ := exec.Command("dpkg-query", "-W", "-f", "${Status}\n", name).Output()
		return strings.Contains(string(status), " installed\n")
	})
}

// missingNPM returns those of the npm packages, each NAME or NAME@VERSION, that dir has in no version.
func missingNPM(packages []string, dir string) []string {
	return slices.DeleteFunc(slices.Clone(packages), func(name string) bool {
		if at := strings.LastIndexByte(name, '@'); at > 0 {
			name = name[:at]
		}
		_, err := os.Stat(filepath.Join(dir, "node_modules", name))
		return err == nil
	})
}

// newestJava returns the java of the newest JDK and its release, or 0 if there is none.
func newestJava() (java string, newest int) {
	java = "java"
	files, _ := filepath.Glob("/usr/lib/jvm/*/release")
	for _, file := range files {
		text, _ := os.ReadFile(file)
		_, version, _ := strings.Cut(string(text), `JAVA_VERSION="`)
		var release int
		if _, _ = fmt.Sscanf(version, "%d", &release); release > newest {
			java, newest = filepath.Join(filepath.Dir(file), "bin", "java"), release
		}
	}
	return java, newest
}

// toolchainDirs returns where the caller has Node.js and Go, which often are not Debian's.
func toolchainDirs() (dirs []string) {
	for _, name := range []string{"node", "go"} {
		path, _ := exec.LookPath(name)
		if resolved, err := filepath.EvalSymlinks(path); path != "" && err == nil {
			dirs = append(dirs, filepath.Dir(resolved))
		}
	}
	return dirs
}
