package applets

import (
	"embed"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"nailgun/internal/client"
)

// The scripts only hand the words of a command line to "nailgun completion", so they never go out of date.
//
//go:embed completions
var completions embed.FS

func completionScript(shell string) []byte {
	script, _ := completions.ReadFile("completions/nailgun." + shell)
	return script
}

type completionCmd struct {
	Shell string   `arg:"" enum:"bash,zsh,fish" help:"The shell: ${enum}."`
	Words []string `arg:"" optional:"" help:"After --, a command line, to print the candidates for its last word instead."`
}

func (completionCmd) Help() string { return example("source <(nailgun completion bash)") }

func (c *completionCmd) Run() error {
	if len(c.Words) == 0 {
		_, err := os.Stdout.Write(completionScript(c.Shell))
		return err
	}
	words := c.Words
	if c.Shell == "bash" {
		// Bash splits --flag=value in three, and replaces only the value.
		if words[len(words)-1] == "=" {
			words = append(words, "")
		}
		words = slices.DeleteFunc(words, func(word string) bool { return word == "=" })
	}
	for _, candidate := range complete(words) {
		fmt.Println(candidate)
	}
	return nil
}

// complete returns the candidates for the last word. With none, the shell offers files.
func complete(words []string) (candidates []string) {
	if len(words) < 2 {
		return nil
	}
	r, known := roleOf(filepath.Base(words[0]))
	before, last, lead := slices.Clone(words[1:len(words)-1]), words[len(words)-1], ""
	if flag, value, ok := strings.Cut(last, "="); ok && strings.HasPrefix(flag, "--") {
		before, last, lead = append(before, flag), value, flag+"="
	}
	var all []string
	if known && r.grammar != nil {
		all = grammarWords(newParser(r.names[0], r.summary, r.grammar()).Model.Node, before, last)
	} else if known {
		all = clientWords(before, last)
	}
	for _, word := range all {
		if strings.HasPrefix(word, last) && !strings.Contains(word, "\n") {
			candidates = append(candidates, lead+word)
		}
	}
	return candidates
}

func grammarWords(node *kong.Node, before []string, last string) (words []string) {
	position := 0
	for i := 0; i < len(before); i++ {
		word := before[i]
		flag := slices.IndexFunc(node.Flags, func(f *kong.Flag) bool { return "--"+f.Name == word && !f.IsBool() })
		child := slices.IndexFunc(node.Children, func(n *kong.Node) bool { return n.Name == word })
		switch {
		case word == "--" && i == len(before)-1 && takesProgram(node):
			return programNames(last)
		case word == "--":
			return nil
		case flag >= 0 && i == len(before)-1:
			return valueWords(node.Flags[flag].Value)
		case flag >= 0:
			i++
		case child >= 0 && word == "ng":
			return clientWords(before[i+1:], last)
		case word == "help" && i == 0:
		case child >= 0:
			node = node.Children[child]
		case !strings.HasPrefix(word, "-"):
			position++
		}
	}
	if strings.HasPrefix(last, "-") {
		for _, flag := range slices.Concat(node.AllFlags(true)...) {
			words = append(words, "--"+flag.Name)
		}
		return words
	}
	if position == 0 && takesProgram(node) {
		return programNames(last)
	}
	if position < len(node.Positional) {
		return valueWords(node.Positional[position])
	}
	for _, child := range node.Children {
		words = append(words, child.Name)
	}
	return words
}

// takesProgram reports whether a subcommand ends with a command line.
func takesProgram(node *kong.Node) bool {
	return slices.ContainsFunc(node.Positional, func(value *kong.Value) bool { return value.Name == "command" })
}

// programNames lists the programs on PATH whose names have a prefix.
func programNames(prefix string) (names []string) {
	for _, dir := range filepath.SplitList(os.Getenv("PATH")) {
		entries, _ := os.ReadDir(dir)
		for _, entry := range entries {
			if !strings.HasPrefix(entry.Name(), prefix) {
				continue
			}
			if info, err := os.Stat(filepath.Join(dir, entry.Name())); err == nil && info.Mode().IsRegular() && info.Mode()&0o111 != 0 {
				names = append(names, entry.Name())
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// valueWords returns a value's enumeration, its "choices" tag, or the nails of the kind that its "complete" tag names.
func valueWords(value *kong.Value) []string {
	if value.Enum != "" {
		return value.EnumSlice()
	}
	if choices := value.Tag.Get("choices"); choices != "" {
		return strings.Split(choices, ",")
	}
	if kind := value.Tag.Get("complete"); kind != "" {
		return nailNames(kind)
	}
	return nil
}

func clientWords(before []string, last string) (words []string) {
	named := false
	for i := 0; i < len(before); i++ {
		option := slices.IndexFunc(client.Options, func(o client.Option) bool { return o.Name == before[i] && o.Value != "" })
		switch {
		case option >= 0 && i == len(before)-1:
			return client.Options[option].Choices
		case option >= 0:
			i++
		case !strings.HasPrefix(before[i], "--nailgun-"):
			named = true
		}
	}
	if strings.HasPrefix(last, "--n") || !named && strings.HasPrefix(last, "-") {
		for _, option := range client.Options {
			words = append(words, strings.TrimSuffix(option.Name, "NAME=VALUE"))
		}
	} else if !named {
		words = nailNames("")
	}
	return words
}

// nailNames lists the nails of one kind, or all.
func nailNames(kind string) (names []string) {
	list, _ := listNails()
	for _, nail := range list {
		if kind == "" || nail.Kind == kind {
			names = append(names, nail.Name)
		}
	}
	return names
}
