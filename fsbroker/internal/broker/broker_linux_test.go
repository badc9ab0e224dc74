package broker

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"nailgun/protocol/fsop"
)

// A failer is what testing and rapid have in common.
type failer interface {
	Helper()
	Fatalf(string, ...any)
	Cleanup(func())
}

func check(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func wantErr(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got %v, want %v", err, want)
	}
}

func second[T any](_ T, err error) error { return err }

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// plant makes a tree and enters it. An item is "dir/", "link -> text", or a file that holds its own name.
func plant(t *testing.T, items ...string) string {
	t.Helper()
	root, err := filepath.EvalSymlinks(t.TempDir())
	check(t, err)
	t.Chdir(root)
	for _, item := range items {
		name, text, isLink := strings.Cut(item, " -> ")
		check(t, os.MkdirAll(filepath.Dir(name), 0o755))
		if isLink {
			check(t, os.Symlink(strings.ReplaceAll(text, "$ROOT", root), name))
		} else if !strings.HasSuffix(name, "/") {
			check(t, os.WriteFile(name, []byte(name), 0o644))
		}
	}
	return root
}

func ro(path string) Grant { return Grant{Path: path} }
func rw(path string) Grant { return Grant{Path: path, Access: ReadWrite} }

func (g Grant) at(path string) Grant {
	g.At = path
	return g
}

func newServer(t failer, cwd string, grants ...Grant) *Server {
	t.Helper()
	ns, err := New(grants)
	check(t, err)
	t.Cleanup(ns.Close)
	server, err := NewServer(ns, cwd)
	check(t, err)
	t.Cleanup(server.Close)
	return server
}

func newClient(t failer, server *Server) *fsop.Client {
	t.Helper()
	socket, err := server.Connect()
	check(t, err)
	client, err := fsop.NewClient(socket)
	check(t, err)
	t.Cleanup(func() { client.Close() })
	return client
}

func serve(t failer, cwd string, grants ...Grant) *fsop.Client {
	t.Helper()
	return newClient(t, newServer(t, cwd, grants...))
}

func slurp(c *fsop.Client, path string) (string, error) {
	file, err := c.Open(path, os.O_RDONLY, 0)
	if err != nil {
		return "", err
	}
	defer file.Close()
	content, err := io.ReadAll(file)
	return string(content), err
}

func tryOpen(c *fsop.Client, path string, flags int) error {
	file, err := c.Open(path, flags, 0o644)
	if err == nil {
		file.Close()
	}
	return err
}

func wantContent(t *testing.T, c *fsop.Client, path, want string) {
	t.Helper()
	if got, err := slurp(c, path); got != want || err != nil {
		t.Errorf("%s holds %q, %v; want %q", path, got, err, want)
	}
}

func wantNames(t *testing.T, c *fsop.Client, path string, want ...string) {
	t.Helper()
	entries, err := c.List(path)
	var got []string
	for _, entry := range entries {
		got = append(got, entry.Name)
	}
	if slices.Sort(got); !slices.Equal(got, want) || err != nil {
		t.Errorf("%s lists %q, %v; want %q", path, got, err, want)
	}
}

func countDescriptors(t *testing.T) int {
	t.Helper()
	entries, err := os.ReadDir("/proc/self/fd")
	check(t, err)
	return len(entries)
}
