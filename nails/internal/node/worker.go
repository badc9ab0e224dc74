package node

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"nailgun/internal/fdpass"
	"nailgun/nails/internal/cache"
	"nailgun/nails/internal/node/addon"
	"nailgun/nails/internal/warm"
)

// emptyScript is what a worker's Node is told to run. The host puts the program's script in its place.
const emptyScript = "empty.cjs"

// systemFiles are read by Node as it starts, if they are there.
var systemFiles = []string{"/etc/localtime", "/etc/ssl/openssl.cnf"}

//go:embed host/*.cjs
var hostSources embed.FS

// installHost returns a directory in the cache that holds the host.
func installHost(hosts cache.Cache) (dir string, err error) {
	library, err := addon.Library()
	if err != nil {
		return "", err
	}
	// Node looks for a package.json above each module, and would remember one of the user's.
	names, contents := []string{"addon.node", emptyScript, "package.json"}, []string{string(library), "", "{}"}
	sources, _ := fs.Glob(hostSources, "host/*")
	for _, path := range sources {
		text, _ := hostSources.ReadFile(path)
		names, contents = append(names, filepath.Base(path)), append(contents, string(text))
	}
	name := fmt.Sprintf("node.js-%.8x", warm.KeyOf(names, contents))
	if _, intact := hosts.Get(name); !intact {
		err = hosts.Put(name, func(dir string) (err error) {
			for i := range names {
				err = errors.Join(err, os.WriteFile(filepath.Join(dir, names[i]), []byte(contents[i]), 0o700))
			}
			return err
		})
	}
	if err != nil {
		return "", fmt.Errorf("the Node.js host cannot be put in the cache: %w", err)
	}
	return filepath.EvalSymlinks(hosts.Path(name))
}

// startWorker starts a worker for the command, and returns it as taken.
func (r *runtime) startWorker(ctx context.Context, launcher *warm.Launcher, cmd *command, key warm.Key) (*warm.Worker, error) {
	hostDir, err := installHost(cache.Cache(r.pool.CacheDir))
	if err != nil {
		return nil, warm.Unfit(err)
	}
	main, label := filepath.Join(hostDir, "main.cjs"), filepath.Base(cmd.script)
	program := cmd.program.Without("NODE_OPTIONS").Granted("--ro", hostDir)
	program.Path = cmd.executable
	program.Args = slices.Concat([]string{cmd.argv0}, cmd.options, []string{filepath.Join(hostDir, emptyScript), "nailgun worker for " + label})
	// An option on the command line would show in process.execArgv, in threads too.
	preload := `--require "` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(main) + `" `
	program.Env = append(program.Env, "NODE_OPTIONS="+preload+cmd.program.Getenv("NODE_OPTIONS"), "NAILGUN_NODE_HOST="+hostDir)

	read := slices.Concat(systemFiles, []string{cmd.executable, main})
	for name := range strings.FieldsSeq(fileVariables) {
		if path := program.Getenv(name); path != "" && name != "NODE_COMPILE_CACHE" {
			read = append(read, path)
		}
	}
	// Node reads the package.json above the directory in which it starts, and never again.
	if warm.FixesDir(cmd.program, startVariables) {
		read = append(read, packageFilesAbove(program.Dir)...)
	} else {
		program.Dir = hostDir
	}

	worker, _, err := launcher.Start(ctx, warm.Spec{
		Label: label, Program: program,
		Boot: func(conn *net.UnixConn) error {
			ours, theirs, err := fdpass.Pair()
			if err != nil {
				return err
			}
			defer theirs.Close()
			if err := r.profiles.of(key, warm.StateOf(cmd.executable)).attend(ours); err != nil {
				return err
			}
			return warm.Send(conn, warm.Message{"script": {cmd.script}, "own-variable": program.SandboxVariables()}, theirs)
		},
		Printed: warm.MustBeSilent,
	})
	if err != nil {
		return nil, err
	}
	worker.Watch(worker.Born, read...)
	return worker, nil
}

func packageFilesAbove(dir string) (paths []string) {
	for dir, _ = filepath.EvalSymlinks(dir); ; dir = filepath.Dir(dir) {
		paths = append(paths, filepath.Join(dir, "package.json"))
		if dir == filepath.Dir(dir) {
			return paths
		}
	}
}
