package rewrite

import (
	"bytes"
	"encoding/binary"
	"io"
	"testing"
)

func FuzzServe(f *testing.F) {
	file := sample(copies(2))
	f.Add(append(appendU4([]byte{byte(Lasting)}, len(file)), file...))
	f.Add([]byte("P\x00\x00\x00\x01x?\x00\x00\x00\x00W\xff\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, requests []byte) {
		var answers bytes.Buffer
		_ = Serve(struct {
			io.Reader
			io.Writer
		}{bytes.NewReader(requests), &answers})
		size := func(data []byte) int { return int(binary.BigEndian.Uint32(data)) }
		// Each whole request gets one answer, as long as that says it is.
		for rest := requests; len(rest) >= 5 && len(rest) >= 5+size(rest[1:]); rest = rest[5+size(rest[1:]):] {
			head := answers.Next(8)
			if len(head) < 8 || len(answers.Next(size(head)+size(head[4:]))) != size(head)+size(head[4:]) {
				t.Fatal("an answer is missing or cut short")
			}
		}
		if answers.Len() > 0 {
			t.Errorf("%d bytes answer no request", answers.Len())
		}
	})
}
