package warm

import (
	"slices"
	"strings"
	"testing"
)

func FuzzMessages(f *testing.F) {
	f.Add([]byte("env=A=b\x00env=\x00dir=/\xff\x00"))
	f.Fuzz(func(t *testing.T, body []byte) {
		first := Decode(body)
		second, err := Receive(strings.NewReader(string(Frame(first.Encode()))))
		if err != nil || len(first) != len(second) {
			t.Fatalf("%q came back as %q, %v", first, second, err)
		}
		for key, values := range first {
			if !slices.Equal(values, second[key]) {
				t.Errorf("%q came back as %q", values, second[key])
			}
		}
	})
}
