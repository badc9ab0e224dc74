package address

import "testing"

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"4000": "127.0.0.1:4000", "host": "host:7", "host:0": "host:0", "10.0.0.1": "10.0.0.1:7",
		"::1": "[::1]:7", "[::1]": "[::1]:7", "[::1]:9": "[::1]:9", "local:a:b": "local:a:b", "local:@a": "local:./@a",
		"": "", "local:": "", "host:": "", "host:x": "", "65536": "", "a:b:c": "", "[]": "",
	} {
		if got, err := Parse(text, "7"); got.String() != want || (err != nil) != (want == "") {
			t.Errorf("%q: got %q, %v; want %q", text, got, err, want)
		}
	}
}
