package sandbox_test

import (
	"os"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"

	"nailgun/internal/ngtest"
)

// checkOutside runs a group of test_outside.py, which plays the sandbox's caller and neighbours. Prefix goes before fsbroker.
func checkOutside(t *testing.T, w *ngtest.World, engine, group string, prefix ...string) {
	t.Helper()
	ngtest.Need(t, "python3")
	words := append(append([]string{w.Fixture("test_outside.py"), group}, prefix...), "fsbroker", "run", "--no-hint", engine)
	ngtest.Equal(t, w.Run("python3", words...), ngtest.Result{})
}

func TestThreatModelNeighbours(t *testing.T) {
	ngtest.Slow(t)
	for _, group := range []string{"background_job", "owners", "shared_pipe", "own_sockets"} {
		t.Run(group, func(t *testing.T) {
			inEngines(t, func(t *testing.T, w *ngtest.World, engine string) { checkOutside(t, w, engine, group) })
		})
	}
}

func TestThreatModelUnspecifiedAddresses(t *testing.T) {
	ngtest.Slow(t)
	inEngines(t, func(t *testing.T, w *ngtest.World, engine string) { checkOutside(t, w, engine, "unspecified") })
	// Without namespaces, the supervisor shares the machine's loopback.
	checkOutside(t, ngtest.NewSandboxWorld(t), "--engine=supervisor", "unspecified", withoutNamespaces(t)...)
}

// withoutNamespaces returns the words that run a command which cannot make a network namespace.
func withoutNamespaces(t *testing.T) []string {
	return []string{sandboxProbe(t), "without-clone-flag", strconv.Itoa(unix.CLONE_NEWNET)}
}

func TestEnginesPassStreamsOn(t *testing.T) {
	inEngines(t, func(t *testing.T, w *ngtest.World, engine string) { checkOutside(t, w, engine, "streams") })
}

func TestEnginesShowAReplacedFileAtOnce(t *testing.T) {
	inEngines(t, func(t *testing.T, w *ngtest.World, engine string) { checkOutside(t, w, engine, "replaced") })
}

func TestThreatModelWatchingHiddenFiles(t *testing.T) {
	checkOutside(t, ngtest.NewSandboxWorld(t), "--engine=supervisor", "watches")
}

func TestThreatModelUDPWithoutNamespaces(t *testing.T) {
	checkOutside(t, ngtest.NewSandboxWorld(t), "--engine=supervisor", "mute", withoutNamespaces(t)...)
}

func TestThreatModelTheOldGetdents(t *testing.T) {
	ngtest.Need(t, "python3")
	w := ngtest.NewSandboxWorld(t)
	w.Write("secret", "")
	const script = `import ctypes, os, platform
listing = ctypes.create_string_buffer(4096)
ctypes.CDLL(None).syscall(78 if platform.machine() == "x86_64" else 61, os.open(".", 0), listing, 4096)
print(b"secret" in listing.raw)`
	ngtest.Equal(t, w.Must("fsbroker", "run", "--ro", ".", "--", "python3", "-c", script), "True\n")
	ngtest.Equal(t, w.Must("fsbroker", "run", "--ro", ".", "--hide", "secret", "--", "python3", "-c", script), "False\n")
}

func TestThreatModelADirectoryInEtcThatCannotBeListed(t *testing.T) {
	w := ngtest.NewSandboxWorld(t)
	needMounts(t, w)
	w.Write("etc/app/open", "open\n")
	ngtest.Check(t, os.Chmod(w.Write("etc/app/key", "secret\n"), 0o640))
	ngtest.Check(t, os.Chmod(w.Path("etc/app"), 0o311))
	defer os.Chmod(w.Path("etc/app"), 0o755) //nolint:errcheck // removing the world would fail too
	for engine, want := range map[string]string{"": "open\n", "supervisor": "open\n", "mounts": ""} {
		const script = `mount --bind etc /etc; exec unshare --map-user 7 --map-group 7 fsbroker run --engine "$0" -- cat /etc/app/open /etc/app/key`
		got := w.Run("unshare", "-rm", "sh", "-ec", script, engine)
		ngtest.Fails(t, got, 1, "/etc/app/key: Permission denied")
		ngtest.Equal(t, got.Stdout, want)
	}
}

func TestEnginesLetSSHIncludeRootsFiles(t *testing.T) {
	ngtest.Need(t, "ssh", "unshare", "setpriv")
	if os.Getuid() != 0 {
		t.Skip("only root can make files that are root's")
	}
	// The user must not be 65534, which is how every other user's files show.
	const script = `mount -t tmpfs -o mode=755 decoy /etc/ssh; mkdir /etc/ssh/more
		echo 'Include more/*.conf' >/etc/ssh/ssh_config; echo 'ServerAliveInterval 7' >/etc/ssh/more/a.conf
		cd /; exec setpriv --reuid daemon --regid daemon --clear-groups fsbroker run --engine "$0" -- ssh -TG decoy.invalid`
	for _, engine := range []string{"mounts", "supervisor"} {
		ngtest.Contains(t, ngtest.NewWorld(t).In(".", "TMPDIR=/tmp").Must("unshare", "-m", "sh", "-ec", script, engine), "serveraliveinterval 7")
	}
}

func TestSandboxLetsADebuggerStartWhatWasBuiltInside(t *testing.T) {
	ngtest.Need(t, "strace")
	w := ngtest.NewSandboxWorld(t)
	const script = `for dir in "$PWD" /tmp; do cp /bin/sh "$dir/new-shell"; strace -o /dev/null sh -c 'exec "$0" -c "echo \$0"' "$dir/new-shell"; done`
	ngtest.Equal(t, w.Must("fsbroker", "run", "--rw", ".", "--hide", ".env", "--", "sh", "-ec", script), w.Path("new-shell")+"\n/tmp/new-shell\n")
}

func TestEnginesLetADebuggerFixAddresses(t *testing.T) {
	ngtest.Need(t, "setarch")
	inYards(t, func(t *testing.T, y yard) {
		ngtest.Equal(t, y.Must("fsbroker", y.confined(nil, "setarch", "-R", "cat", "/proc/self/personality")...), "00040000\n")
	})
}
