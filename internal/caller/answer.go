package caller

import (
	"encoding/binary"
	"errors"
	"strconv"
)

// An Action is what the server leaves to ng.
type Action string

// The actions.
const (
	// Execute has ng execute Path with Args and Env.
	Execute Action = "execute"
	// ExecuteFollowed is the same for a program that the server traces, or may come to.
	ExecuteFollowed Action = "followed"
	// Resolve has ng find and run the nail by itself, since the server may see other files than it does.
	Resolve Action = "resolve"
	// Elsewhere sends ng to the server of its own context, if there is one or it has called before.
	Elsewhere Action = "elsewhere"
	// ElsewhereAlways is the same for a call that changes a server, so that one must be started.
	ElsewhereAlways Action = "elsewhere-always"
	// Again says that the server is leaving, and that ng is to start the next.
	Again Action = "again"
	// Attending leaves nothing to ng. It says that the context has been read, so ng may catch the signals that it ignores.
	Attending Action = "attending"
	// LetGo leaves nothing to ng either. It says that the program has begun, so ng may close the descriptors that it has passed.
	LetGo Action = "let-go"
)

// An Answer gives a call back to ng. Nothing of it has run.
type Answer struct {
	Action Action
	// Path is empty for the nailgun binary itself.
	Path      string
	Args, Env []string
	// Confined says that the server knows the nail as a confined one, and Private that only the server knows it.
	Confined, Private bool
	// Repeats counts the wrappers that have handed this very command on already.
	Repeats int
	// Protected lists the server's own files, which no confined nail may change.
	Protected []string
}

// Encode returns the answer as lists of strings, with a count before each list and a length before each string.
func (a Answer) Encode() string {
	var data []byte
	fields := []string{string(a.Action), a.Path, strconv.FormatBool(a.Private), strconv.FormatBool(a.Confined), strconv.Itoa(a.Repeats)}
	for _, list := range [][]string{fields, a.Args, a.Env, a.Protected} {
		data = binary.BigEndian.AppendUint32(data, uint32(len(list)))
		for _, text := range list {
			data = append(binary.BigEndian.AppendUint32(data, uint32(len(text))), text...)
		}
	}
	return string(data)
}

// DecodeAnswer is the reverse of Encode. It passes over fields and lists that a later release adds at the end.
func DecodeAnswer(data string) (Answer, error) {
	short := false
	take := func(n int) (part string) {
		short = short || n > len(data)
		if !short {
			part, data = data[:n], data[n:]
		}
		return part
	}
	number := func() int { return int(binary.BigEndian.Uint32([]byte(take(4) + "\x00\x00\x00\x00"))) }
	var lists [4][]string
	for i := range lists {
		for count := number(); count > 0 && !short; count-- {
			lists[i] = append(lists[i], take(number()))
		}
	}
	f := lists[0]
	if short || len(f) < 5 {
		return Answer{}, errors.New("the server's answer is cut short")
	}
	repeats, _ := strconv.Atoi(f[4])
	return Answer{
		Action: Action(f[0]), Path: f[1], Private: f[2] == "true", Confined: f[3] == "true", Repeats: repeats,
		Args: lists[1], Env: lists[2], Protected: lists[3],
	}, nil
}
