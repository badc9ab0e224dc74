package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// The values of a header's "status".
const (
	statusDiffers = "differs" // known to differ from the bare command
	statusMended  = "mended"  // once differed, and so is the likeliest to differ again
)

// A toolCase is one script that uses a real tool, with what its header says.
type toolCase struct {
	Folder, Name string
	Script       []byte
	Apt, NPM     []string // the packages that it needs
	Conda        []string // those from conda-forge, which get an environment of their own
	Java         int      // the least release of $NEWEST_JAVA
	Ignore       []string // patterns of the files that are not compared
	Prefix       string   // what stands before each command in a pass behind nailgun
	Status       string
}

func (c toolCase) String() string { return c.Folder + "/" + c.Name }

var headerField = regexp.MustCompile(`^# ([a-z]+): +(.*\S)`)

func readCase(path string) (toolCase, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return toolCase{}, err
	}
	c := toolCase{Folder: filepath.Base(filepath.Dir(path)), Name: strings.TrimSuffix(filepath.Base(path), ".sh"), Prefix: "ng"}
	if c.Script, err = os.ReadFile(path); err != nil {
		return c, err
	}
	for line := range strings.Lines(string(c.Script)) {
		if !strings.HasPrefix(line, "#") {
			break
		}
		if field := headerField.FindStringSubmatch(line); field != nil {
			if err := c.set(field[1], field[2]); err != nil {
				return c, fmt.Errorf("%s: %w", path, err)
			}
		}
	}
	return c, nil
}

func (c *toolCase) set(key, value string) (err error) {
	switch key {
	case "apt":
		c.Apt = append(c.Apt, strings.Fields(value)...)
	case "npm":
		c.NPM = append(c.NPM, strings.Fields(value)...)
	case "conda":
		c.Conda = append(c.Conda, strings.Fields(value)...)
	case "java":
		c.Java, err = strconv.Atoi(value)
	case "ignore":
		c.Ignore = append(c.Ignore, strings.Fields(value)...)
	case "prefix":
		c.Prefix = value
	case "status":
		if c.Status = value; value != statusDiffers && value != statusMended {
			err = fmt.Errorf("the status is %q, not %s or %s", value, statusDiffers, statusMended)
		}
	default:
		err = fmt.Errorf("the header has the unknown key %q", key)
	}
	return err
}

// ignores reports whether a file is left out of the comparison. A * matches slashes too.
func (c toolCase) ignores(name string) bool {
	flat := strings.NewReplacer("/", "\x00")
	return slices.ContainsFunc(c.Ignore, func(pattern string) bool {
		matched, _ := filepath.Match(flat.Replace(pattern), flat.Replace(name))
		return matched
	})
}

// selectCases reads the cases that names stand for, or with no names all those under dir.
func selectCases(dir string, names []string) ([]toolCase, error) {
	all, _ := filepath.Glob(filepath.Join(dir, "*", "*.sh"))
	var paths []string
	if len(names) == 0 {
		if paths = all; len(all) == 0 {
			return nil, fmt.Errorf("no cases in %s; run this from the top of the checkout", dir)
		}
	}
	for _, name := range names {
		found := []string{name}
		if !strings.HasSuffix(name, ".sh") {
			found = slices.DeleteFunc(slices.Clone(all), func(path string) bool {
				folder, base := filepath.Base(filepath.Dir(path)), strings.TrimSuffix(filepath.Base(path), ".sh")
				return name != folder && name != base && name != folder+"/"+base
			})
		}
		if len(found) == 0 {
			return nil, fmt.Errorf("no case or folder in %s is named %q", dir, name)
		}
		paths = append(paths, found...)
	}
	var cases []toolCase
	for i, path := range paths {
		if slices.Contains(paths[:i], path) {
			continue
		}
		c, err := readCase(path)
		if err != nil {
			return nil, err
		}
		cases = append(cases, c)
	}
	return cases, nil
}

// byPriority puts the cases that once differed first. Among the others the
// folders take turns, so that a short budget leaves none of them out altogether.
func byPriority(cases []toolCase) []toolCase {
	turn, seen := map[string]int{}, map[string]int{}
	for _, c := range cases {
		if c.Status == "" {
			seen[c.Folder]++
			turn[c.String()] = seen[c.Folder]
		}
	}
	return slices.SortedStableFunc(slices.Values(cases), func(a, b toolCase) int {
		return cmp.Compare(turn[a.String()], turn[b.String()])
	})
}
