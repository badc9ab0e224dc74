package confine

import (
	"bytes"
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"

	"nailgun/internal/pathname"
	"nailgun/internal/tomlfile"
)

// GitDirs returns where git keeps the state of a work tree, and where it keeps what all work trees
// of the repository share. Both are .git, except in a linked work tree or a submodule.
func GitDirs(tree string) (own, common string) {
	follow := func(dir, file, prefix, otherwise string) string {
		text, err := tomlfile.Read(filepath.Join(dir, file))
		target, found := strings.CutPrefix(strings.TrimRight(string(text), "\r\n"), prefix)
		if err != nil || !found {
			return otherwise
		}
		if !filepath.IsAbs(target) {
			target = dir + "/" + target
		}
		return pathname.Real(target)
	}
	own = follow(tree, ".git", "gitdir: ", filepath.Join(tree, ".git"))
	return own, follow(own, "commondir", "", own)
}

// Tracked returns the files at or beneath the given real paths that git would take for deleted if they were missing from a
// work tree. It reads the index itself, since git would run the programs that a confined one has put into its settings.
func Tracked(tree string, paths []string) (files []string) {
	wanted := map[string]bool{}
	for _, path := range paths {
		wanted[path] = true
	}
	own, common := GitDirs(tree)
	if info, err := os.Stat(own + "/index"); err != nil || !info.Mode().IsRegular() {
		return nil
	}
	index, _ := os.ReadFile(own + "/index")
	hashSize := 20
	if settings, _ := tomlfile.Read(common + "/config"); bytes.Contains(settings, []byte("objectformat = sha256")) {
		hashSize = 32
	}
	for _, name := range indexedNames(index, hashSize) {
		for path := tree + "/" + name; len(path) > len(tree); path = path[:strings.LastIndexByte(path, '/')] {
			if wanted[path] {
				files = append(files, tree+"/"+name)
				break
			}
		}
	}
	return files
}

// indexedNames returns the files in an index of version 2 to 4, without those that git was told not to look at.
func indexedNames(index []byte, hashSize int) (names []string) {
	const (
		headerSize, statSize          = 12, 40
		assumeUnchanged, hasMoreFlags = 0x8000, 0x4000
		skipWorktree                  = 0x4000 // among the further flags
	)
	if len(index) < headerSize || string(index[:4]) != "DIRC" {
		return nil
	}
	sharesPrefixes, count := binary.BigEndian.Uint32(index[4:]) == 4, binary.BigEndian.Uint32(index[8:])
	name := ""
	for entry := index[headerSize:]; count > 0 && len(entry) > statSize+hashSize+4; count-- {
		at := statSize + hashSize + 2
		flags := binary.BigEndian.Uint16(entry[at-2:])
		ignored := flags&assumeUnchanged != 0
		if flags&hasMoreFlags != 0 {
			ignored = ignored || binary.BigEndian.Uint16(entry[at:])&skipWorktree != 0
			at += 2
		}
		dropped := len(name)
		if sharesPrefixes { // a number says how much of the last name is dropped
			dropped = -1
			for more := true; more && at < len(entry) && dropped < len(name); at++ {
				dropped, more = (dropped+1)<<7|int(entry[at]&0x7f), entry[at]&0x80 != 0
			}
		}
		rest, _, ended := bytes.Cut(entry[at:], []byte{0})
		if !ended || dropped < 0 || dropped > len(name) {
			break
		}
		name = name[:len(name)-dropped] + string(rest)
		if at += len(rest) + 1; !sharesPrefixes {
			at = (at + 7) &^ 7
		}
		if entry = entry[min(at, len(entry)):]; !ignored {
			names = append(names, name)
		}
	}
	return names
}
