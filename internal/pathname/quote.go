package pathname

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Quote returns a word as one line that sh, bash, zsh and fish all read back as that word, running nothing
// that it holds. Only newlines at its very end are lost, since no spelling of them is common to all four.
func Quote(word string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-+=:,./@"
	if word != "" && word[0] != '=' && strings.Trim(word, plain) == "" {
		return word
	}
	var quoted strings.Builder
	for first := true; word != "" || first; first = false {
		end := strings.IndexFunc(word+"'", func(r rune) bool { return r == '\'' || r == '\\' || r == utf8.RuneError || !unicode.IsPrint(r) })
		switch {
		case end > 0 || word == "":
			quoted.WriteString("'" + word[:end] + "'")
		case word[0] == '\'' || word[0] == '\\': // fish gives both a meaning within single quotes
			end = 1
			quoted.WriteString(`\` + word[:end])
		default:
			// A command's output loses the newlines at its end, so the next character goes along with them.
			rest := strings.TrimLeft(word, "\n")
			_, size := utf8.DecodeRuneInString(rest)
			end = len(word) - len(rest) + size
			quoted.WriteString(`"$(printf '`)
			for _, b := range []byte(word[:end]) {
				fmt.Fprintf(&quoted, `\%03o`, b)
			}
			quoted.WriteString(`')"`)
		}
		word = word[end:]
	}
	return quoted.String()
}

// QuoteAll returns words as a command line.
func QuoteAll(words []string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = Quote(word)
	}
	return strings.Join(quoted, " ")
}
