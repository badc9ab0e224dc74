package nails

import (
	"errors"
	"os"
	"strings"

	"nailgun/fsbroker"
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
func (n nail) sandbox(call *ngp.Call) (flags []string) {
	for _, grant := range n.grants(call) {
		flags = append(flags, "--"+grant.Access.String()+"="+grant.Path)
	}
	if n.Net {
		flags = append(flags, "--net")
	}
	return flags
}

// open opens a file for a bundled nail. A confined nail, and any for a remote caller,
// sees its grants alone. Others see every file, but not the server's own descriptors,
// to which a name like /dev/fd/9 would lead.
func (n nail) open(call *ngp.Call, name string, flags int) (*os.File, error) {
	limited := n.remote || n.Confined()
	grants := []fsbroker.Grant{{Path: "/"}}
	if limited {
		grants = append(n.grants(call), fsbroker.Grant{Path: call.Dir, Access: fsbroker.Empty, Optional: true})
	}
	namespace, err := fsbroker.New(grants)
	if err != nil && !limited {
		return os.OpenFile(process.Program{Dir: call.Dir}.Abs(name), flags, 0)
	} else if err != nil {
		// Flattened, or the nail would show the cause as if it were about its own file.
		return nil, errors.New(err.Error())
	}
	defer namespace.Close()
	return namespace.OpenFile(call.Dir, name, flags, 0)
}
