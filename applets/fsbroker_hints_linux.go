package applets

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker"
	"nailgun/fsbroker/sandbox"
	"nailgun/internal/confine"
	"nailgun/internal/pathname"
)

const hintPrefix = "fsbroker: hint: "

func (c *brokerRunCmd) hint(text string) {
	if !c.NoHint {
		// Unlike os.Stderr, this does not replace the program's status with SIGPIPE if nobody reads.
		_, _ = unix.Write(2, []byte(text))
	}
}

// hintText names the missing flags, or under mounts says how to learn them.
// A worker outlives its calls, and only the server knows their commands.
func (c *brokerRunCmd) hintText(box *sandbox.Sandbox, outlivesCalls bool) string {
	switch {
	case !box.Mounted():
		return c.missingHint(box)
	case c.networkFlags(box) != nil:
		return guessedPortHint(box) + hintPrefix + "a socket was refused; to allow it, use " + pathname.QuoteAll(c.networkFlags(box)) + "\n"
	case box.Attaches():
		return "" // The supervisor could not run it.
	case c.ExplainWith != nil && !outlivesCalls:
		return confine.ExplainNail(os.Args[slices.Index(os.Args, "run")+1:])
	}
	return confine.UseExplain
}

// missingHint returns lines that name the flags which the program lacked. Only --explain gets an answer if there are none.
func (c *brokerRunCmd) missingHint(box *sandbox.Sandbox) string {
	missing := box.Missing()
	flags := flagsFor(missing)
	lead := "paths were refused; to grant them"
	if network := c.networkFlags(box); network != nil {
		if lead = "paths and a socket were refused; to grant them"; flags == nil {
			lead = "a socket was refused; to allow it"
		}
		flags = append(flags, network...)
	}
	if flags != nil {
		return obstacles(box.Grants(), missing, c.Command) + keyWarnings(missing) + guessedPortHint(box) + hintPrefix + lead + ", use " + pathname.QuoteAll(flags) + "\n"
	}
	if !c.Explain {
		return ""
	}
	if grant, ok := box.Withheld(); ok {
		return hintPrefix + "the program wanted to " + map[bool]string{true: "change ", false: "read "}[grant.Access.Writable()] + pathname.Quote(grant.Path) +
			"; no flag is offered for your home directory, a whole temporary or cache directory, or nailgun's own files\n"
	}
	return hintPrefix + "no grant seems to be missing\n"
}

// networkFlags returns the narrowest flags that would have let the refused calls on sockets succeed.
func (c *brokerRunCmd) networkFlags(box *sandbox.Sandbox) (flags []string) {
	for _, host := range box.MissingHosts() {
		if confine.IsHostName(host) {
			host += ":443"
		}
		flags = append(flags, "--connect", host)
	}
	switch loopback, net := box.MissingNetwork(); {
	case flags != nil || len(c.Connect) > 0:
		return flags
	case net:
		return []string{"--net"}
	case loopback:
		return []string{"--loopback"}
	}
	return nil
}

// guessedPortHint says so if networkFlags had a name without a port.
func guessedPortHint(box *sandbox.Sandbox) string {
	if !slices.ContainsFunc(box.MissingHosts(), confine.IsHostName) {
		return ""
	}
	return hintPrefix + "the program stopped at looking up a name, so port 443 is a guess; --explain finds the real one\n"
}

// passedOverHint says that another program has run than the one which the command stands for outside.
func passedOverHint(box *sandbox.Sandbox, command string) string {
	outside, inside := box.PassedOver(command)
	if outside == "" {
		return ""
	}
	text := hintPrefix + pathname.Quote(outside) + " is not granted, so " + pathname.Quote(inside) + " ran in its place"
	if dirs := confine.Toolchain(filepath.Dir(outside), os.Environ()); len(dirs) > 1 || len(dirs) == 1 && dirs[0] != filepath.Dir(outside) {
		text += "; it needs"
		for _, dir := range dirs {
			text += " --ro " + pathname.Quote(dir)
		}
	}
	return text + "\n"
}

// trackedHint warns of hidden files that git tracks in the project, since a commit made inside would record them as deleted.
func trackedHint(box *sandbox.Sandbox) string {
	const mostNamed = 8
	var hidden []string
	for _, grant := range box.Grants() {
		if grant.Access == fsbroker.Hide && grant.At == "" {
			hidden = append(hidden, grant.Path)
		}
	}
	dir, _ := unix.Getwd()
	tracked := confine.Tracked(confine.Project(dir, os.Getenv("HOME")), hidden)
	if len(tracked) == 0 {
		return ""
	}
	command := append([]string{"git", "update-index", "--skip-worktree"}, tracked[:min(len(tracked), mostNamed)]...)
	return hintPrefix + "git will take hidden files that it tracks for deleted, and can still show their content; " +
		"to keep a commit from dropping them, run " + pathname.QuoteAll(command) + "\n"
}

// cacheHint names the flags that would have kept what the program left in its private cache.
func cacheHint(box *sandbox.Sandbox) string {
	flags := flagsFor(box.Discarded())
	if flags == nil {
		return ""
	}
	return hintPrefix + "the cache is private and starts empty in each run; " + pathname.QuoteAll(flags) + " would keep it\n"
}

func flagsFor(grants []fsbroker.Grant) (flags []string) {
	for _, grant := range grants {
		if strings.HasSuffix(grant.Path, "\n") {
			continue // it has no spelling that all shells share
		}
		if strings.Contains(grant.Path, ":/") && !slices.Contains(flags, "--literal") {
			flags = append(flags, "--literal")
		}
		flags = append(flags, "--"+grant.Access.String(), grant.Path)
	}
	return flags
}

// keyWarnings says which of the grants would give away keys or passwords.
func keyWarnings(grants []fsbroker.Grant) (text string) {
	const stores = ".ssh .gnupg .aws .azure .kube .docker .netrc .npmrc .pypirc .git-credentials .password-store .pgpass " +
		".config/gcloud .config/gh .local/share/keyrings .cargo/credentials.toml .m2/settings.xml"
	for _, store := range strings.Fields(stores) {
		store = pathname.Real(filepath.Join(os.Getenv("HOME"), store))
		for _, grant := range grants {
			if path := pathname.Real(grant.Path); grant.Access <= fsbroker.Create && !confine.Missing(store) && (pathname.Within(path, store) || pathname.Within(store, path)) {
				text += hintPrefix + "take care: " + pathname.Quote(store) + " is where keys or passwords are kept, and the program could read them\n"
				break
			}
		}
	}
	return text
}

// obstacles names the given grants that would defeat a missing one. Of two grants for
// one path the read-only one wins, and what is granted can be neither renamed nor replaced.
func obstacles(given, missing []fsbroker.Grant, command []string) (text string) {
	for _, old := range given {
		if old.Optional || old.At != "" || old.Access > fsbroker.Create {
			continue
		}
		named := slices.ContainsFunc(command, func(word string) bool { return filepath.Base(word) == filepath.Base(old.Path) })
		for _, grant := range missing {
			switch {
			case !grant.Access.Writable() || !pathname.Within(old.Path, grant.Path):
			case old.Path == grant.Path && old.Access == fsbroker.ReadOnly:
				text += hintPrefix + pathname.Quote(old.Path) + " stays read-only until its read-only grant is dropped\n"
			case old.Path != grant.Path && (named || filepath.Dir(old.Path) == grant.Path && isFile(old.Path)):
				text += hintPrefix + pathname.Quote(old.Path) + " cannot be replaced until its own grant is dropped\n"
			}
		}
	}
	return text
}

func isFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}
