package caller

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// An Announcement is what ng tells the server in the words of a request's Extensions.
type Announcement struct {
	// Last says that ng has no other server to turn to.
	Last bool
	// Confined says that another server knows the nail as a confined one, so it must not run without grants.
	Confined bool
	// Fenced says that ng may not look at the server in /proc, which is all that shows of a Landlock domain.
	Fenced bool
	// Unusual says that ng has something that it cannot pass: a closed stream, or too many descriptors.
	Unusual bool
	// Intercepted says that a followed program was about to execute the command, which is a file's path.
	// The call's arguments begin with argv[0].
	Intercepted bool
	// Leave asks a server that ng started to exit after its running calls. It is no call.
	Leave bool
	// LetsGo says that ng understands the action [LetGo].
	LetsGo bool
	// HasTerminal says that the last of the request's ExtraFiles is ng's controlling terminal.
	HasTerminal bool
	// Descriptors holds the numbers of the ExtraFiles before that.
	Descriptors []int
	// Volatile, if set, holds in the place of what the kernel shows. Only package quick sends it.
	Volatile *Volatile
}

// Volatile holds the attributes that Go's runtime changes for a moment as it starts. That may be while the server reads them.
type Volatile struct{ Ignored, Blocked, OpenFiles uint64 }

// Correct puts them among the attributes that the kernel has shown.
func (v *Volatile) Correct(a *Attributes) {
	if v != nil {
		a.Ignored, a.Blocked, a.Limits[limitFiles].Soft = v.Ignored, v.Blocked, v.OpenFiles
	}
}

const (
	// MaxInherited bounds the descriptors above 2 that a warm call can have.
	MaxInherited = 64
	// VolatileWord is followed by the fields of [Volatile], each in hexadecimal after a colon.
	VolatileWord = "volatile"
)

const (
	// firstWord says that ng understands an [Answer].
	firstWord      = "in-place"
	descriptorWord = "fd="
)

type flag struct {
	word string
	set  *bool
}

func (a *Announcement) flags() [8]flag {
	return [...]flag{
		{"last", &a.Last}, {"confined", &a.Confined}, {"fenced", &a.Fenced}, {"unusual", &a.Unusual},
		{"intercepted", &a.Intercepted}, {"leave", &a.Leave}, {"lets-go", &a.LetsGo}, {"tty", &a.HasTerminal},
	}
}

// Words returns the announcement as a request carries it.
func (a *Announcement) Words() []string {
	words := []string{firstWord}
	for _, flag := range a.flags() {
		if *flag.set {
			words = append(words, flag.word)
		}
	}
	for _, fd := range a.Descriptors {
		words = append(words, descriptorWord+strconv.Itoa(fd))
	}
	return words
}

// ParseAnnouncement is the reverse of Words. It returns false for a client that made none.
func ParseAnnouncement(words []string) (a Announcement, made bool) {
	for _, flag := range a.flags() {
		*flag.set = slices.Contains(words, flag.word)
	}
	for _, word := range words {
		if text, ok := strings.CutPrefix(word, descriptorWord); ok {
			fd, err := strconv.ParseUint(text, 10, 31)
			a.Descriptors, a.Unusual = append(a.Descriptors, int(fd)), a.Unusual || err != nil || fd < 3
		} else if text, ok := strings.CutPrefix(word, VolatileWord); ok {
			a.Volatile = &Volatile{}
			_, err := fmt.Sscanf(text, ":%x:%x:%x", &a.Volatile.Ignored, &a.Volatile.Blocked, &a.Volatile.OpenFiles)
			a.Unusual = a.Unusual || err != nil
		}
	}
	return a, slices.Contains(words, firstWord)
}
