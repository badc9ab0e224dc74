package nails

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"nailgun/fsbroker"
	"nailgun/internal/confine"
	"nailgun/internal/confine/profile"
	"nailgun/internal/pathname"
	"nailgun/internal/procfs"
	"nailgun/nails/internal/bundled"
	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

// withProfiles returns the nail with the keys of its profiles added, as they are meant for one call.
func (n nail) withProfiles(call *ngp.Call) (nail, error) {
	if len(n.Profile) == 0 {
		return n, nil
	}
	definition := *n.Definition
	n.Definition = &definition
	return n, profile.Apply(n.Definition, call.Dir, call.Env)
}

// paths returns paths of the definition as they are meant for one call.
func (n nail) paths(call *ngp.Call, written []string) (paths []string) {
	start := process.Program{Dir: call.Dir}
	if n.Project && len(written) > 0 {
		start.Dir = confine.Project(call.Dir, call.Getenv("HOME"))
	}
	for _, path := range written {
		paths = append(paths, start.Abs(inHome(call, path)))
	}
	return paths
}

// grants returns the definition's grants as they are meant for one call.
func (n nail) grants(call *ngp.Call) (grants []fsbroker.Grant, err error) {
	add := func(access fsbroker.Access, needed, tried []string) {
		for _, path := range append(n.paths(call, needed), slices.DeleteFunc(n.paths(call, tried), confine.Missing)...) {
			grants = append(grants, fsbroker.Grant{Path: path, Access: access})
		}
	}
	add(fsbroker.ReadOnly, n.ReadOnly, n.TryReadOnly)
	add(fsbroker.ReadWrite, n.Writable, n.TryWritable)
	add(fsbroker.Create, n.Create, nil)
	for _, written := range n.paths(call, n.Hide) {
		paths := []string{written}
		if confine.IsPattern(written) {
			if paths, err = confine.Expand(written); err != nil {
				return nil, err
			}
			dir, rest := confine.SplitPattern(written)
			grants = append(grants, fsbroker.Grant{Path: dir, At: rest, Access: fsbroker.Hide})
		}
		for _, path := range paths {
			grants = append(grants, fsbroker.Grant{Path: path, Access: fsbroker.Hide})
		}
	}
	return grants, nil
}

// environment returns the call with only the variables that the nail may see.
func (n nail) environment(call *ngp.Call) *ngp.Call {
	changed := *call
	changed.Env = confine.Environment(call.Env, n.CleanEnv, n.Env)
	return &changed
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
	if !n.Confined() {
		return nil, nil
	}
	grants, err := n.grants(call)
	if err != nil {
		return nil, err
	}
	protections, err := r.protections(call, grants)
	if err != nil {
		return nil, err
	}
	flags = []string{confine.ExplainFlag + "--literal"}
	// The environment is filtered already, but a command that the user pastes must filter it too.
	if n.CleanEnv {
		flags = append(flags, confine.ExplainFlag+"--clean-env")
	}
	for _, setting := range n.Env {
		flags = append(flags, confine.ExplainFlag+"--env="+setting)
	}
	flags = append(flags, streamFlags(call.Files)...)
	for _, grant := range append(grants, protections...) {
		if grant.At != "" { // only a pattern to hide has one
			flags = append(flags, "--hide-later="+grant.Path+"/"+grant.At)
		} else {
			flags = append(flags, "--"+grant.Access.String()+"="+grant.Path)
		}
	}
	for _, path := range n.paths(call, n.Tmp) {
		flags = append(flags, "--tmp="+path)
	}
	for _, path := range n.paths(call, n.Protect) {
		flags = append(flags, "--protect="+path)
	}
	if profiles := profile.Dir(call.Getenv); filepath.IsAbs(profiles) && len(protections) > 0 {
		flags = append(flags, "--protect="+profiles)
	}
	for _, host := range n.Connect {
		flags = append(flags, "--connect="+host)
	}
	for _, port := range n.Publish {
		flags = append(flags, "--publish="+port)
	}
	if n.Loopback {
		flags = append(flags, "--loopback")
	}
	if n.Net {
		flags = append(flags, "--net")
	}
	return flags, nil
}

// streamFlags tells the sandbox which kinds of descriptor a worker will get on its socket. Mounts can confine only some
// kinds, and keep a write-only file from being read only by letting no file or terminal be reopened for reading.
// A call with other descriptors gets no flag, and so a supervised worker.
func streamFlags(files []*os.File) []string {
	var readable, writeOnly bool
	for _, file := range files {
		path, flags := describe(file)
		info, err := file.Stat()
		switch {
		case err != nil:
			return nil
		case strings.HasPrefix(path, "pipe:"), path == os.DevNull:
		case info.Mode()&os.ModeCharDevice != 0, info.Mode().IsRegular() && flags&unix.O_ACCMODE != os.O_WRONLY:
			readable = true
		case info.Mode().IsRegular() && !strings.HasPrefix(path, "/memfd:"): // Landlock does not cover a memfd
			writeOnly = true
		default:
			return nil
		}
	}
	switch {
	case !writeOnly:
		return []string{"--only-streams"}
	case !readable:
		return []string{"--only-streams", "--write-only-files"}
	}
	return nil
}

// describe returns the kernel's name for an open file, and the flags that it was opened with.
func describe(file *os.File) (path string, flags int) {
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			path, _ = os.Readlink(procfs.Self.DescriptorPath(int(fd)))
			flags, _ = unix.FcntlInt(fd, unix.F_GETFL, 0)
		})
	}
	return path, flags
}

// protections makes the server's own files read-only where a writable grant takes them in.
// Through its socket, a definition or a compiled host, a nail could run code outside.
func (r *Runner) protections(call *ngp.Call, grants []fsbroker.Grant) (protections []fsbroker.Grant, err error) {
	callers, _ := UserDefinitions(call.Getenv)
	dirs := []string{string(r.config.Definitions), string(callers), r.config.CacheDir}
	for _, own := range slices.Compact(slices.Concat(dirs, r.config.Sockets)) {
		if own == "" || !slices.ContainsFunc(grants, func(grant fsbroker.Grant) bool { return grant.Access.Writable() }) {
			continue
		}
		path := pathname.Real(own)
		for _, grant := range grants {
			if !grant.Access.Writable() {
				continue
			}
			switch granted := pathname.Real(grant.Path); {
			case pathname.Within(granted, path):
				return nil, fmt.Errorf("%q is nailgun's own, so no confined nail may change it", grant.Path)
			case pathname.Within(path, granted):
				if slices.Contains(dirs, own) {
					_ = os.MkdirAll(path, 0o700) // If this fails, so does the grant.
				}
				protections = append(protections, fsbroker.Grant{Path: path})
			}
		}
	}
	return slices.Compact(protections), nil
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
			if grants, err = n.grants(call); err != nil {
				return err
			}
			grants = append(grants, fsbroker.Grant{Path: call.Dir, Access: fsbroker.Empty, Optional: true})
			for _, path := range n.paths(call, n.Tmp) { // it is empty, and a bundled nail only reads
				grants = append(grants, fsbroker.Grant{Path: path, Access: fsbroker.Hide})
			}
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
