package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"nailgun/nails/internal/cache"
	"nailgun/nails/internal/jvm/launcher"
	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
	"nailgun/protocol/ngp"
)

// entryName returns the name in the cache of the host for a JDK.
func entryName(j launcher.JDK) string {
	version.Do(hashSources)
	key := warm.KeyOf([]string{j.Home, j.State, string(version.key[:])})
	return fmt.Sprintf("java-%x", key[:8])
}

// SeemsBuilt reports whether the cache has a host for a JDK. It is quick, and does not verify the host.
func SeemsBuilt(pool *warm.Pool, j launcher.JDK) bool {
	return cache.Cache(pool.CacheDir).Has(entryName(j))
}

// Cached returns the directory of the host for a JDK, if the cache has that intact. It removes a damaged one.
func Cached(pool *warm.Pool, j launcher.JDK) (dir string, intact bool) {
	dir, intact = cache.Cache(pool.CacheDir).Get(entryName(j))
	return dir, intact && !strings.Contains(dir, ":")
}

// Built returns the directory of the host for a JDK. It builds the host if the cache lacks it or has a damaged one.
// The build is confined as the program is, since it runs the program's own java.
func Built(ctx context.Context, pool *warm.Pool, j launcher.JDK, program process.Program) (string, error) {
	hosts, name := cache.Cache(pool.CacheDir), entryName(j)
	if dir := hosts.Path(name); strings.Contains(dir, ":") || !filepath.IsAbs(dir) {
		return "", fmt.Errorf("the JVM cannot use the cache directory %q", dir)
	}
	if dir, intact := hosts.Get(name); intact {
		return dir, nil
	}
	// A build may fail for lack of a grant, which says nothing about other nails.
	err := pool.Build(ctx, warm.KeyOf([]string{name}, program.Sandbox), func(ctx context.Context) error {
		if _, intact := hosts.Get(name); intact {
			return nil
		}
		if err := j.CheckRelease(); err != nil {
			return err
		}
		return hosts.Put(name, func(dir string) error { return build(ctx, j, dir, program) })
	})
	if dir, intact := hosts.Get(name); intact {
		return dir, nil
	}
	return "", fmt.Errorf("cannot build the host: %w", cmp.Or(err, errors.New("it was deleted as soon as it was built")))
}

// build compiles the host in an empty directory.
func build(ctx context.Context, j launcher.JDK, dir string, program process.Program) error {
	files, err := buildInputs()
	if err != nil {
		return err
	}
	compile := slices.Concat([]string{"-m", "jdk.compiler/com.sun.tools.javac.Main", "-d", "classes", "-nowarn"}, compilerOptions())
	for name, content := range files {
		path := filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, content, 0o600)); err != nil {
			return err
		}
		if strings.HasSuffix(name, ".java") {
			compile = append(compile, name)
		}
	}
	java := process.Program{Path: j.Java(), Dir: dir, Env: []string{"LC_ALL=C.UTF-8"}, Sandbox: program.Granted("--rw", dir).Sandbox, Umask: new(0o077)}
	for _, args := range [][]string{compile, {"-cp", "classes", "nailgun.host.Pack"}} {
		java.Args = slices.Concat([]string{"java", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData"}, args)
		if err := runQuietly(ctx, java); err != nil {
			return err
		}
	}
	return errors.Join(os.RemoveAll(dir+"/src"), os.RemoveAll(dir+"/classes"))
}

// compilerOptions returns what javac needs for the host's source.
func compilerOptions() []string {
	options := []string{"-proc:none", "-XDstringConcat=inline"} // The usual concatenation takes long to link.
	for internal := range strings.FieldsSeq(internalPackages) {
		options = append(options, "--add-exports=java.base/"+internal+"=ALL-UNNAMED")
	}
	return options
}

// runQuietly runs a step of the build, and makes an error of the start of its output if it fails.
func runQuietly(ctx context.Context, program process.Program) error {
	var output strings.Builder
	call := &ngp.Call{Request: ngp.Request{Stdin: strings.NewReader(""), Stdout: &output, Stderr: &output, Merged: true}}
	switch code := process.Run(ctx, call, program); {
	case code == 0:
		return nil
	case strings.Contains(output.String(), "Module jdk.compiler not found"):
		return errors.New("this Java lacks the module jdk.compiler")
	default:
		return fmt.Errorf("java exited with %d: %.200q", code, output.String())
	}
}
