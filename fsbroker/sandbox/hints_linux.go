package sandbox

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"nailgun/fsbroker/internal/broker"
)

const (
	// maxRefusals is how many of the latest refusals are remembered.
	maxRefusals = 256
	// maxHints is how many of them are worth a person's reading.
	maxHints = 5
)

// refusals are the paths that failed for want of a grant.
type refusals struct {
	mu     sync.Mutex
	latest [maxRefusals]broker.Grant
	count  int
}

func (r *refusals) add(path string, wanted broker.Access) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.latest[r.count%maxRefusals] = broker.Grant{Path: path, Access: wanted}
	r.count++
}

// forget drops the refusals of a path that has been served after all.
func (r *refusals) forget(path string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for i := range r.latest {
		if r.latest[i].Path == path {
			r.latest[i] = broker.Grant{}
		}
	}
}

// Missing returns, latest first, a few grants that would have let refused calls succeed.
func (s *Sandbox) Missing() (grants []broker.Grant) {
	r := &s.refusals
	r.mu.Lock()
	defer r.mu.Unlock()
	for i := r.count - 1; i >= max(0, r.count-maxRefusals) && len(grants) < maxHints; i-- {
		grant, ok := s.remedy(r.latest[i%maxRefusals])
		if ok && !slices.ContainsFunc(grants, func(other broker.Grant) bool { return other.Path == grant.Path }) {
			grants = append(grants, grant)
		}
	}
	return grants
}

// remedy looks outside, to see whether a grant would have made a difference.
func (s *Sandbox) remedy(refused broker.Grant) (broker.Grant, bool) {
	if refused.Path == "" {
		return refused, false
	}
	refused.Path = filepath.Clean(refused.Path)
	// C libraries probe these at every start, and do without.
	for _, probed := range []string{"/proc/", "/sys/", "/etc/selinux/", "/var/run/nscd/", s.private.path} {
		if strings.HasPrefix(refused.Path, probed) {
			return refused, false
		}
	}
	if holdsHome(refused.Path) {
		return refused, false
	}
	if _, err := os.Stat(refused.Path); err == nil {
		if refused.Access == broker.Create {
			refused.Access = broker.ReadWrite
		}
		return refused, true
	}
	_, err := os.Stat(filepath.Dir(refused.Path))
	wantsName := refused.Access != broker.ReadOnly
	refused.Access = broker.Create
	return refused, err == nil && wantsName
}

// holdsHome tells whether a grant would give away the whole home directory, which no hint should advise.
func holdsHome(path string) bool {
	home, _ := filepath.EvalSymlinks(os.Getenv("HOME"))
	dir, err := filepath.EvalSymlinks(path)
	return err == nil && strings.HasPrefix(home+"/", strings.TrimSuffix(dir, "/")+"/")
}
