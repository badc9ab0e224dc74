package launcher

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
)

// maxArgumentFile is far above the longest class paths that build tools write.
const maxArgumentFile = 4 << 20

// readArgumentFile returns the words of a file that "@name" stands for.
func readArgumentFile(program process.Program, name string) ([]string, error) {
	if program.Sandbox != nil {
		return nil, errors.New("the options of a confined nail are in a file")
	}
	// A pipe can be read only once, and a name in /dev or /proc may mean another file to the server.
	path := program.Abs(name)
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() || info.Size() > maxArgumentFile || warm.Matches("/dev/std* /dev/fd/* /proc/*", path) {
		return nil, fmt.Errorf("the options in %q are not in a plain file of at most %d bytes", name, maxArgumentFile)
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	words, ok := splitArguments(string(text))
	if !ok {
		return nil, fmt.Errorf("the options in %q are quoted in an unusual way", name)
	}
	return words, nil
}

// splitArguments splits an argument file as the manual of java describes. Where that is silent, ok is false:
// for a quote that its line does not close, a comment that starts within a word, an empty word, and a NUL byte.
func splitArguments(text string) (words []string, ok bool) {
	const space = " \t\f\r\n"
	if strings.Contains(text, "\x00") {
		return nil, false
	}
	for text = strings.TrimLeft(text, space); text != ""; text = strings.TrimLeft(text, space) {
		if text[0] == '#' {
			text = strings.TrimLeftFunc(text, func(r rune) bool { return r != '\n' && r != '\r' })
			continue
		}
		var word strings.Builder
		for text != "" && !strings.Contains(space, text[:1]) {
			switch text[0] {
			case '#':
				return nil, false
			case '"', '\'':
				text, ok = unquote(&word, text[1:], text[0])
				if !ok {
					return nil, false
				}
			default:
				word.WriteByte(text[0])
				text = text[1:]
			}
		}
		if word.Len() == 0 {
			return nil, false
		}
		words = append(words, word.String())
	}
	return words, true
}

// unquote adds to a word what stands before the closing quote, and returns the text after that.
func unquote(word *strings.Builder, text string, quote byte) (rest string, ok bool) {
	for ; text != "" && text[0] != '\n' && text[0] != '\r'; text = text[1:] {
		switch {
		case text[0] == quote:
			return text[1:], true
		case text[0] != '\\' || len(text) == 1:
			word.WriteByte(text[0])
		case text[1] == '\n' || text[1] == '\r':
			// The word goes on after the next line's indentation.
			text = text[len(text)-len(strings.TrimLeft(text[1:], " \t\f\r\n"))-1:]
		case strings.ContainsAny(text[1:2], "nrtf"):
			text = text[1:]
			word.WriteByte("\n\r\t\f"[strings.IndexByte("nrtf", text[0])])
		default:
			text = text[1:]
			word.WriteByte(text[0])
		}
	}
	return "", false
}
