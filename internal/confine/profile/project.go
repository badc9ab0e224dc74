package profile

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"nailgun/internal/confine"
	"nailgun/internal/pathname"
	"nailgun/internal/tomlfile"
)

// project lets a program work in the caller's project, but not leave there what git would run later.
func (r *run) project() error {
	tree := pathname.Real(r.projectDir())
	if info, err := os.Stat(tree); err != nil || info.Mode()&os.ModeSticky != 0 || pathname.Within(pathname.Real(r.home(".")), tree) || tree == "/" {
		return fmt.Errorf("the profile project would make all of %q writable\nhint: run it in a project's directory", tree)
	}
	r.add("rw", tree)
	err := r.hideEnvFiles(tree)
	*r.keys["clean_env"].Switch = true
	r.add("env", confine.ToolchainVariables()...)
	r.add("ro_try", r.home(".gitconfig"), r.config("git/config"), r.config("git/ignore"))
	if self, err := os.Executable(); err == nil && !r.isWritable(self) { // for an ng inside
		r.add("ro_try", self)
	}
	r.protectGit(tree)
	if info, err := os.Stat(tree + "/.hg"); err == nil && info.IsDir() {
		r.add("protect", tree+"/.hg/hgrc")
	}
	return err
}

// hideEnvFiles hides the top directory's .env*, and those of the packages in a larger repository, apart from their templates.
// Only the supervisor can hide a name, and it is slow, so a project that has no such file gets no pattern for later ones.
func (r *run) hideEnvFiles(tree string) error {
	const deepest = 3 // as in apps/web/server/.env
	var found []string
	var search func(dir string, depth int) error
	search = func(dir string, depth int) error {
		entries, err := os.ReadDir(dir)
		for _, entry := range entries {
			name := entry.Name()
			isTemplate := slices.Contains([]string{".example", ".sample", ".template", ".dist"}, filepath.Ext(name))
			if strings.HasPrefix(name, ".env") && (depth == 0 || !isTemplate && !entry.IsDir()) {
				found = append(found, dir+"/"+name)
			} else if entry.IsDir() && depth < deepest && name != ".git" && name != "node_modules" {
				_ = search(dir+"/"+name, depth+1) // a directory of another user's, for one
			}
		}
		return err
	}
	err := search(tree, 0)
	if found != nil { // the files are named too, since one of the very name .env* would keep that from being a pattern
		r.add("hide", append(found, tree+"/.env*")...)
	}
	return err
}

// protectGit lets git commit in a work tree, and protects each file from which it learns what to run.
func (r *run) protectGit(tree string) {
	own, common := confine.GitDirs(tree)
	if info, err := os.Lstat(tree + "/.git"); err != nil || !info.IsDir() {
		r.add("protect", tree+"/.git")
		if !belongsTo(own, common, tree) {
			return
		}
		r.add("rw", common)
	} else {
		common = own
	}
	worktrees, _ := os.ReadDir(common + "/worktrees")
	dirs := []string{common}
	for _, entry := range worktrees {
		dirs = append(dirs, common+"/worktrees/"+entry.Name())
	}
	for _, dir := range dirs {
		r.add("protect", dir+"/commondir", dir+"/config.worktree", dir+"/modules")
		if dir != common {
			r.add("protect", dir+"/gitdir")
		}
	}
	hookDirs := []string{common + "/hooks"}
	r.add("protect", common+"/config")
	for _, file := range []string{common + "/config", own + "/config.worktree", r.home(".gitconfig"), r.config("git/config")} {
		settings, _ := tomlfile.Read(file)
		for _, dir := range confine.Settings(settings, func(section, key string) bool { return section == "core" && key == "hookspath" }) {
			hookDirs = append(hookDirs, r.absolute(tree, dir))
		}
		for _, included := range confine.Settings(settings, func(section, key string) bool { return strings.HasPrefix(section, "include") && key == "path" }) {
			r.add("protect", r.absolute(filepath.Dir(file), included))
		}
	}
	for _, dir := range hookDirs {
		if !r.isWritable(dir) || pathname.Real(dir) == tree {
			continue
		}
		r.add("protect", dir)
		hooks, _ := os.ReadDir(dir)
		for _, hook := range hooks {
			if text, err := os.Readlink(dir + "/" + hook.Name()); err == nil {
				r.add("protect", r.absolute(dir, text))
			}
		}
	}
}

// belongsTo tells whether the directories that a .git file names say themselves that they are that work tree's.
// A confined program may have written the file, to be granted what it names in a later run.
func belongsTo(own, common, tree string) bool {
	var back []string
	if own == common { // a submodule
		settings, _ := tomlfile.Read(own + "/config")
		back = confine.Settings(settings, func(section, key string) bool { return section == "core" && key == "worktree" })
	} else if text, err := tomlfile.Read(own + "/gitdir"); err == nil && filepath.Dir(own) == common+"/worktrees" {
		back = []string{filepath.Dir(strings.TrimSpace(string(text)))}
	}
	return slices.ContainsFunc(back, func(path string) bool {
		if !filepath.IsAbs(path) {
			path = own + "/" + path
		}
		return pathname.Real(path) == tree
	})
}

// addToolchains grants what PATH leads to. A directory that is writable needs no grant, and is not
// followed elsewhere, since a program may have made a link of it. Only a virtual environment's base is.
func (r *run) addToolchains() {
	for _, bin := range filepath.SplitList(r.getenv("PATH")) {
		if !filepath.IsAbs(bin) {
			continue
		}
		dirs := confine.Toolchain(bin, r.env)
		if r.isWritable(bin) {
			dirs = confine.BasePython(filepath.Dir(bin))
		}
		for _, dir := range dirs {
			if !pathname.Within(pathname.Real(dir), "/usr") && dir != "/" && !r.isWritable(dir) {
				r.add("ro_try", dir)
			}
		}
	}
}
