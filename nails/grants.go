package nails

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"nailgun/fsbroker"
	"nailgun/internal/pathname"
	"nailgun/nails/internal/bundled"
	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

// grants returns the definition's grants as they are meant for one call.
func (n nail) grants(call *ngp.Call) (grants []fsbroker.Grant) {
	for access, paths := range [...][]string{fsbroker.ReadOnly: n.ReadOnly, fsbroker.ReadWrite: n.Writable, fsbroker.Create: n.Create} {
		for _, path := range paths {
			grants = append(grants, fsbroker.Grant{Path: process.Program{Dir: call.Dir}.Abs(inHome(call, path)), Access: fsbroker.Access(access)})
		}
	}
	return grants
}

// inHome expands a leading tilde, which no shell has seen.
func inHome(call *ngp.Call, path string) string {
	if home := call.Getenv("HOME"); home != "" && strings.HasPrefix(path+"/", "~/") {
		return home + path[1:]
	}
	return path
}

// sandbox returns the flags of "fsbroker run" that confine the nail, or nil if it is not confined.
func (r *Runner) sandbox(call *ngp.Call, n nail) (flags []string, err error) {
	grants := n.grants(call)
	if len(n.Writable)+len(n.Create) > 0 {
		guards, err := r.guards(call, grants)
		if err != nil {
			return nil, err
		}
		grants = append(grants, guards...)
	}
	for _, grant := range grants {
		flags = append(flags, "--"+grant.Access.String()+"="+grant.Path)
	}
	if n.Net {
		flags = append(flags, "--net")
	}
	return flags, nil
}

// guards makes the server's own files read-only where a writable grant takes them in.
// Through its socket, a definition or a compiled host, a nail could run code outside.
func (r *Runner) guards(call *ngp.Call, grants []fsbroker.Grant) (guards []fsbroker.Grant, err error) {
	callers, _ := UserDefinitions(call.Getenv)
	dirs := []string{string(r.config.Definitions), string(callers), r.config.CacheDir}
	for _, own := range slices.Compact(slices.Concat(dirs, r.config.Sockets)) {
		if own == "" {
			continue
		}
		path := realPath(own)
		for _, grant := range grants {
			if grant.Access == fsbroker.ReadOnly {
				continue
			}
			switch granted := realPath(grant.Path); {
			case pathname.Within(granted, path):
				return nil, fmt.Errorf("%q is nailgun's own, so no confined nail may change it", grant.Path)
			case pathname.Within(path, granted):
				if slices.Contains(dirs, own) {
					_ = os.MkdirAll(path, 0o700) // If this fails, so does the grant.
				}
				guards = append(guards, fsbroker.Grant{Path: path})
			}
		}
	}
	return slices.Compact(guards), nil
}

// realPath follows the links in as much of a path as exists.
func realPath(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil || filepath.Dir(path) == path {
		return resolved
	}
	return filepath.Join(realPath(filepath.Dir(path)), filepath.Base(path))
}

// opener returns what a bundled nail opens files with during one call, and a function that releases it.
// A confined nail, and any for a remote caller, sees its grants alone. Others see every
// file, but not the server's own descriptors, to which a name like /dev/fd/9 would lead.
func (n nail) opener(call *ngp.Call) (open bundled.Opener, release func()) {
	limited := n.remote || n.Confined()
	var namespace *fsbroker.Namespace
	build := sync.OnceValue(func() (err error) { // most bundled nails open nothing
		grants := []fsbroker.Grant{{Path: "/"}}
		if limited {
			grants = append(n.grants(call), fsbroker.Grant{Path: call.Dir, Access: fsbroker.Empty, Optional: true})
		}
		namespace, err = fsbroker.New(grants)
		return err
	})
	open = func(name string, flags int) (*os.File, error) {
		switch err := build(); {
		case err == nil:
			return namespace.OpenFile(call.Dir, name, flags, 0)
		case limited:
			// Flattened, or the nail would show the cause as if it were about its own file.
			return nil, errors.New(err.Error())
		}
		return os.OpenFile(process.Program{Dir: call.Dir}.Abs(name), flags, 0)
	}
	return open, func() {
		if namespace != nil {
			namespace.Close()
		}
	}
}
