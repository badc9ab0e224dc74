// Static is a program that makes its own system calls, from many threads.
package main

import (
	"fmt"
	"io/fs"
	"os"
	"sync"
)

func main() {
	var writers sync.WaitGroup
	for i := range 8 {
		writers.Go(func() {
			dir := fmt.Sprint("made/", i)
			must(os.MkdirAll(dir, 0o777))
			must(os.WriteFile(dir+"/new", []byte(dir), 0o666))
			must(os.Rename(dir+"/new", dir+"/file"))
		})
	}
	writers.Wait()
	root, err := os.OpenRoot("made")
	must(err)
	must(root.RemoveAll("3"))
	must(root.Chmod("4/file", 0o600))
	must(fs.WalkDir(root.FS(), ".", func(path string, entry fs.DirEntry, err error) error {
		fmt.Println(path, entry.Type())
		return err
	}))
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}
