package rewrite

import (
	"archive/zip"
	"io/fs"
	"testing"
)

// BenchmarkRewrite takes one class of a real tool in each round.
func BenchmarkRewrite(b *testing.B) {
	jar, err := zip.OpenReader("/usr/share/java/Saxon-HE.jar")
	if err != nil {
		b.Skip(err)
	}
	defer jar.Close()
	names, _ := fs.Glob(jar, "net/sf/saxon/*/*.class")
	files := make([][]byte, len(names))
	for i, name := range names {
		if files[i], err = fs.ReadFile(jar, name); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		result, err := Rewrite(files[i%len(files)], Lasting)
		if err != nil {
			b.Fatal(err)
		}
		result.encode()
	}
}
