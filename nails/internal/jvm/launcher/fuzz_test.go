package launcher

import (
	"slices"
	"strconv"
	"strings"
	"testing"
)

func FuzzArgumentFile(f *testing.F) {
	f.Add("-cp 'a b' # comment\r\nMain \"x\\\n  y\\t\" c\\d")
	f.Add("plain\twords\f")
	f.Add("'a\\\x00b'")
	escape := strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`, "\r", `\r`)
	f.Fuzz(func(t *testing.T, text string) {
		words, ok := splitArguments(text)
		plain := strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(" \t\f\r\n", r) })
		if !strings.ContainsAny(text, "\"'#\x00") && (!ok || !slices.Equal(words, plain)) {
			t.Fatalf("%q became %q, %t", text, words, ok)
		}
		var quoted strings.Builder
		for _, word := range words {
			if word == "" || strings.Contains(word, "\x00") {
				t.Fatalf("%q gives %q, which the launcher would not", text, word)
			}
			quoted.WriteString(`"` + escape.Replace(word) + "\"\n")
		}
		if again, ok := splitArguments(quoted.String()); !ok || !slices.Equal(again, words) {
			t.Errorf("%q came back as %q, %t", words, again, ok)
		}
	})
}

func FuzzReleaseFile(f *testing.F) {
	f.Add("IMPLEMENTOR=\"x\"\nOLD_JAVA_VERSION=\"8\"", uint8(17), ".0.1\"")
	f.Add("JAVA_VERSION=\"99999999999999999999", uint8(25), "-ea\"")
	f.Fuzz(func(t *testing.T, before string, release uint8, after string) {
		got := releaseIn(before + "\nJAVA_VERSION=\"" + strconv.Itoa(int(release)) + strings.TrimLeft(after, "0123456789"))
		if got < 0 || got != int(release) && !strings.Contains("\n"+before, "\nJAVA_VERSION=\"") {
			t.Errorf("release %d became %d", release, got)
		}
	})
}
