// Package host has the source of the Java program that runs inside a worker, and compiles it with the caller's own JDK,
// since it uses that JDK's private classes. For the Java program start at package-info.java, and for its build at [Built].
package host

import (
	"embed"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"

	"nailgun/nails/internal/jvm/bridge"
	"nailgun/nails/internal/warm"
)

//go:embed *.java */*.java
var sources embed.FS

const (
	// internalPackages are the packages of java.base that the host is compiled against.
	internalPackages = "jdk.internal.access jdk.internal.loader jdk.internal.misc jdk.internal.module " +
		"jdk.internal.ref jdk.internal.vm.annotation sun.launcher"
	// publicClasses are those that the JDK, rewritten code or the classes in stockapi call. No other stays public.
	publicClasses = "Host Pack RuntimeCalls Guard GuardCalls StockCall StockStreams"
	// stockAPI is the folder of the classes that stock nails are compiled against. They are no part of the host's jar.
	stockAPI = "stockapi"
)

// buildInputs returns all that a host is built from, by file name.
func buildInputs() (map[string][]byte, error) {
	library, err := bridge.Library("nailgun.host")
	if err != nil {
		return nil, err
	}
	files := map[string][]byte{"bridge.so": library}
	subpackage, public := regexp.MustCompile(`\bnailgun\.host\.[a-z]+\b`), regexp.MustCompile(`(?m)^public `)
	err = fs.WalkDir(sources, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || entry.Name() == "package-info.java" {
			return err
		}
		text, err := sources.ReadFile(name)
		// The host's packages become one, so that a tool, which can see the boot class path, cannot link to its parts.
		text = subpackage.ReplaceAll(text, []byte("nailgun.host"))
		if path.Dir(name) == stockAPI {
			files["src/older/"+name] = []byte(strings.ReplaceAll(string(text), "com.facebook.", "com.martiansoftware."))
		} else if !warm.Matches(publicClasses, strings.TrimSuffix(entry.Name(), ".java")) {
			text = public.ReplaceAll(text, nil)
		}
		files["src/"+name] = text
		return err
	})
	return files, err
}

// version changes whenever the host does. It is worked out at its first use, which no ng call reaches.
var version struct {
	sync.Once
	key warm.Key
}

func hashSources() {
	parts := []string{publicClasses}
	library, _ := bridge.Library("nailgun.host")
	_ = fs.WalkDir(sources, ".", func(name string, _ fs.DirEntry, _ error) error {
		text, _ := sources.ReadFile(name)
		parts = append(parts, name, string(text))
		return nil
	})
	version.key = warm.KeyOf(slices.Concat(parts, []string{string(library)}))
}
