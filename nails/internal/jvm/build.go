package jvm

import (
	"cmp"
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"

	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
	"nailgun/protocol/ngp"
)

//go:embed host/*.java stock/*.java
var sources embed.FS

// hostFiles returns all that a host is built from, by file name.
func hostFiles() (map[string][]byte, error) {
	library, err := bridge()
	if err != nil {
		return nil, err
	}
	files := map[string][]byte{"bridge.so": library}
	names, _ := fs.Glob(sources, "*/*.java")
	for _, name := range names {
		text, _ := sources.ReadFile(name)
		files["src/"+name] = text
		if strings.HasPrefix(name, "stock/") {
			files["src/older/"+name] = []byte(strings.ReplaceAll(string(text), "com.facebook.", "com.martiansoftware."))
		}
	}
	return files, nil
}

// hostVersion changes whenever the host does. It is worked out at its first use, which no ng call reaches.
var hostVersion struct {
	sync.Once
	key warm.Key
}

func hashHost() {
	files, _ := hostFiles()
	var parts []string
	for name, content := range files {
		parts = append(parts, name+string(content))
	}
	slices.Sort(parts)
	hostVersion.key = warm.KeyOf(parts)
}

// builtHost returns the directory of the host for a JDK, building it if the cache lacks it.
// The build is confined as the program is, since it runs the program's own java.
func builtHost(ctx context.Context, pool *warm.Pool, j jdk, program process.Program) (string, error) {
	hostVersion.Do(hashHost)
	key := warm.KeyOf([]string{j.home, j.state, string(hostVersion.key[:])})
	dir := filepath.Join(pool.CacheDir, fmt.Sprintf("java-%x", key[:8]))
	if strings.Contains(dir, ":") || !filepath.IsAbs(dir) {
		return "", fmt.Errorf("the JVM cannot use the cache directory %q", dir)
	}
	if isBuilt(dir) {
		return dir, nil
	}
	// A build may fail for lack of a grant, which says nothing about other nails.
	err := pool.Build(ctx, warm.KeyOf([]string{dir}, program.Sandbox), func(ctx context.Context) error {
		if isBuilt(dir) {
			return nil
		}
		return build(ctx, j, dir, program)
	})
	if isBuilt(dir) {
		return dir, nil
	}
	return "", fmt.Errorf("cannot build the host: %w", cmp.Or(err, errors.New("it was deleted as soon as it was built")))
}

func isBuilt(dir string) bool {
	for _, name := range []string{"bridge.so", "host.jar", "stock.jar", "Runtime.class", "Guard.class"} {
		if info, err := os.Stat(dir + "/" + name); err != nil || info.Size() == 0 {
			return false
		}
	}
	return true
}

// build compiles the host beside dir and moves it there whole, so that servers may race to do so.
func build(ctx context.Context, j jdk, dir string, program process.Program) error {
	files, err := hostFiles()
	if err = errors.Join(err, j.checkRelease()); err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(dir), 0o700); err != nil {
		return err
	}
	work, err := os.MkdirTemp(filepath.Dir(dir), "java-build-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work)
	compile := []string{"-m", "jdk.compiler/com.sun.tools.javac.Main", "-d", "classes", "-nowarn", "-proc:none", "-XDstringConcat=inline"}
	for internal := range strings.FieldsSeq(internalPackages) {
		compile = append(compile, "--add-exports=java.base/"+internal+"=ALL-UNNAMED")
	}
	for name, content := range files {
		path := filepath.Join(work, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, content, 0o600)); err != nil {
			return err
		}
		if strings.HasSuffix(name, ".java") {
			compile = append(compile, name)
		}
	}
	java := process.Program{Path: j.java(), Dir: work, Env: []string{"LC_ALL=C.UTF-8"}, Sandbox: granted(program, "--rw", work), Umask: new(0o077)}
	for _, args := range [][]string{compile, {"-cp", "classes", "nailgun.host.Pack"}} {
		java.Args = slices.Concat([]string{"java", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData"}, args)
		if err := runQuietly(ctx, java); err != nil {
			return err
		}
	}
	if err := errors.Join(os.RemoveAll(work+"/src"), os.RemoveAll(work+"/classes")); err != nil || isBuilt(dir) {
		return err
	}
	_ = os.RemoveAll(dir) // It may have been deleted in part.
	if err := os.Rename(work, dir); !errors.Is(err, fs.ErrExist) && !errors.Is(err, syscall.ENOTEMPTY) {
		return err
	}
	return nil
}

// internalPackages are the packages of java.base that the host is compiled against.
const internalPackages = "jdk.internal.access jdk.internal.loader jdk.internal.misc jdk.internal.module " +
	"jdk.internal.ref jdk.internal.vm.annotation sun.launcher"

// granted returns the program's confinement, if it has any, with one more grant.
func granted(program process.Program, right, path string) []string {
	if program.Sandbox == nil {
		return nil
	}
	return append(slices.Clone(program.Sandbox), right, path)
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
