package rewrite

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"strings"
)

// maxFile bounds what a worker can make the server allocate. The largest real class files have a few megabytes.
const maxFile = 64 << 20

// Serve answers a host until it goes. A request is a [Mode], a size of four bytes and a class file.
// Rewritten.java reads the answers.
func Serve(host io.ReadWriter) error {
	in := bufio.NewReaderSize(host, 64<<10)
	for {
		var head [5]byte
		if _, err := io.ReadFull(in, head[:]); err != nil {
			return err
		}
		size := binary.BigEndian.Uint32(head[1:])
		if size > maxFile {
			return fmt.Errorf("a class file has %d bytes, and the limit is %d", size, maxFile)
		}
		file := make([]byte, size)
		if _, err := io.ReadFull(in, file); err != nil {
			return err
		}
		result, err := Rewrite(file, Mode(head[0]))
		if err != nil {
			result.Inexact = err.Error()
		}
		if _, err := host.Write(result.encode()); err != nil {
			return err
		}
	}
}

// encode returns the sizes of the description and of the file, and then both.
func (r Result) encode() []byte {
	out := make([]byte, 8, len(r.File)+1024)
	text := func(s string) { out = append(appendU4(out, len(s)), s...) }
	flag := func(set bool) {
		if set {
			out = append(out, 1)
		} else {
			out = append(out, 0)
		}
	}
	text(strings.ReplaceAll(r.Name, "/", "."))
	text(r.Inexact)
	flag(r.Initialiser)
	flag(r.Defaults)
	text(r.Shape)
	text("\x00" + strings.Join(r.Members, "\x00") + "\x00")
	out = appendU4(out, len(r.Fields))
	for _, field := range r.Fields {
		text(field.Name)
		out = append(out, field.Type)
	}
	out = appendU4(out, len(r.Sites))
	for _, site := range r.Sites {
		out = appendU4(append(out, site.Kind), site.Offset)
		text(strings.ReplaceAll(site.Owner, "/", "."))
		text("\x00" + site.Member + "\x00")
	}
	out = appendU4(out, len(r.Assignments))
	for _, assignment := range r.Assignments {
		text(assignment)
	}
	binary.BigEndian.PutUint32(out, uint32(len(out)-8))
	binary.BigEndian.PutUint32(out[4:], uint32(len(r.File)))
	return append(out, r.File...)
}
