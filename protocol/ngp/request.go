package ngp

import (
	"bufio"
	"errors"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
)

// A Request is what a client asks for. Its strings are bytes in no particular encoding.
type Request struct {
	Command string
	Args    []string
	// LongArgs lists the indexes in Args that travel as L chunks, which the stock server drops.
	LongArgs []int
	// Env is the caller's environment, without the variables that clients add for the server.
	// In a Call it is never nil, which os/exec would take for the server's own.
	Env []string
	Dir string
	// Umask is nil if the client does not tell.
	Umask *int
	// Terminal says which of stdin, stdout and stderr are terminals.
	Terminal [3]bool
	// Merged says that stdout and stderr are one file, so that their order matters.
	Merged bool
	// NoStdin says that stdin is not open for reading, as under nohup.
	NoStdin bool
	// Retries says that the client turns to another server if this one declines the call.
	Retries bool
	// Group is the client's process group, or 0. A server can tell by it that a nail of its own is the caller.
	Group int
	// Extensions holds further words for the handler, without commas. A server that knows none of them ignores them.
	Extensions []string
	// ExtraFiles are up to 250 further files to pass. They travel only if the three streams are passed as
	// descriptors too. In a Call, the server closes them.
	ExtraFiles []*os.File

	// A client may leave these nil, for no input and discarded output.
	Stdin          io.Reader
	Stdout, Stderr io.Writer
}

// Getenv returns a variable of the caller's environment, or "" if it is not set.
func (r *Request) Getenv(name string) string {
	for _, entry := range r.Env {
		if key, value, _ := strings.Cut(entry, "="); key == name {
			return value
		}
	}
	return ""
}

// The variables that clients put before the real environment, in this order.
const (
	varExtensions    = "NAILGUN_EXTENSIONS="
	varUmask         = "NAILGUN_UMASK="
	varGroup         = "NAILGUN_GROUP="
	varFileSeparator = "NAILGUN_FILESEPARATOR="
	varPathSeparator = "NAILGUN_PATHSEPARATOR="
)

func varTerminal(fd int) string { return "NAILGUN_TTY_" + strconv.Itoa(fd) + "=" }

func (r *Request) encode() []byte {
	buf := make([]byte, 0, 4096)
	for i, arg := range r.Args {
		if !slices.Contains(r.LongArgs, i) {
			buf = appendChunk(buf, chunkArgument, arg)
			continue
		}
		for buf = slices.Grow(buf, len(arg)+len(arg)/64); len(arg) > 0; {
			n := min(len(arg), maxChunk)
			buf, arg = appendChunk(buf, chunkLongArg, arg[:n]), arg[n:]
		}
		buf = appendChunk(buf, chunkLongArg, "")
	}
	for _, entry := range append(r.addedEnv(), r.Env...) {
		buf = appendChunk(buf, chunkEnv, entry)
	}
	return appendChunk(appendChunk(buf, chunkDir, r.Dir), chunkCommand, r.Command)
}

// A flag is a fact that the announcement may list.
type flag struct {
	name string
	set  *bool
}

func (r *Request) flags() [3]flag {
	return [...]flag{{"merged", &r.Merged}, {"no-stdin", &r.NoStdin}, {"retries", &r.Retries}}
}

func (r *Request) addedEnv() []string {
	announcement := varExtensions + "1"
	for _, flag := range r.flags() {
		if *flag.set {
			announcement += "," + flag.name
		}
	}
	env := []string{strings.Join(append([]string{announcement}, r.Extensions...), ",")}
	if r.Umask != nil {
		env = append(env, varUmask+strconv.FormatInt(int64(*r.Umask), 8))
	}
	if r.Group != 0 {
		env = append(env, varGroup+strconv.Itoa(r.Group))
	}
	env = append(env, varFileSeparator+"/", varPathSeparator+":")
	for fd, terminal := range r.Terminal {
		value := "0"
		if terminal {
			value = "1"
		}
		env = append(env, varTerminal(fd)+value)
	}
	return env
}

// A dialect is what a request gives away about the client that sent it.
type dialect struct {
	extended  bool // it announced the extensions
	separator bool // it sent NAILGUN_FILESEPARATOR, as the stock clients do
	heartbeat bool // it sent one already
}

// takeAddedEnv removes the client's variables from the front of the environment.
// The same names further on are the caller's own, and stay.
func (r *Request) takeAddedEnv(d *dialect) {
	take := func(prefix string) (value string, found bool) {
		if len(r.Env) > 0 && strings.HasPrefix(r.Env[0], prefix) {
			value, found, r.Env = r.Env[0][len(prefix):], true, r.Env[1:]
		}
		return value, found
	}
	d.separator = r.Getenv(strings.TrimSuffix(varFileSeparator, "=")) != ""
	if announcement, extended := take(varExtensions); extended {
		d.extended = true
		words := strings.Split(announcement, ",")[1:]
		for _, flag := range r.flags() {
			*flag.set = slices.Contains(words, flag.name)
			words = slices.DeleteFunc(words, func(word string) bool { return word == flag.name })
		}
		if len(words) > 0 {
			r.Extensions = words
		}
		text, _ := take(varUmask)
		if mask, err := strconv.ParseUint(text, 8, 9); err == nil {
			r.Umask = new(int(mask))
		}
		text, _ = take(varGroup)
		r.Group, _ = strconv.Atoi(text)
	}
	take(varFileSeparator)
	take(varPathSeparator)
	for fd := range r.Terminal {
		value, _ := take(varTerminal(fd))
		r.Terminal[fd] = value == "1"
	}
}

// readRequest reads up to and including the command chunk.
func readRequest(in *bufio.Reader, room *allowance) (Request, dialect, error) {
	var (
		r       = Request{Env: []string{}}
		d       dialect
		long    strings.Builder
		haveDir bool
	)
	for {
		h, err := readHeader(in)
		if err != nil {
			return r, d, err
		}
		payload, err := readPayload(in, h.size, room)
		if err != nil {
			return r, d, err
		}
		if long.Len() > 0 && h.kind != chunkLongArg && h.kind != chunkHeartbeat {
			return r, d, &refusal{ExitBadArguments, "a long argument lacks the empty chunk that ends it"}
		}
		switch h.kind {
		case chunkArgument:
			r.Args = append(r.Args, payload)
		case chunkLongArg:
			long.Grow(len(payload))
			long.WriteString(payload)
			if payload == "" {
				r.LongArgs, r.Args = append(r.LongArgs, len(r.Args)), append(r.Args, long.String())
				long.Reset()
			}
		case chunkEnv:
			r.Env = append(r.Env, payload)
		case chunkDir:
			r.Dir, haveDir = payload, true
		case chunkHeartbeat:
			d.heartbeat = true
		case chunkStdin, chunkStdinEnd:
			return r, d, &refusal{ExitBadArguments, "stdin came before the command"}
		case chunkCommand:
			if !haveDir {
				return r, d, &refusal{ExitBadArguments, "the request names no working directory"}
			}
			r.Command = payload
			r.takeAddedEnv(&d)
			return r, d, nil
		}
	}
}

// readPayload grows its result as bytes arrive, since a declared size proves nothing.
func readPayload(in *bufio.Reader, size int64, room *allowance) (string, error) {
	if err := room.expect(size); err != nil {
		return "", err
	}
	var payload strings.Builder
	for size > 0 {
		part, err := in.Peek(int(min(size, int64(in.Size()))))
		if err = errors.Join(err, room.take(int64(len(part)))); err != nil {
			return "", err
		}
		payload.Grow(len(part)) // by doubling, where Write would copy far more often
		payload.Write(part)
		size -= int64(len(part))
		_, _ = in.Discard(len(part))
	}
	return payload.String(), nil
}

// A refusal is a reason not to run a call, which the caller is told.
type refusal struct {
	code   int
	reason string
}

func (r *refusal) Error() string { return r.reason }

func (r *refusal) chunks() []byte {
	return appendChunk(appendChunk(nil, chunkStderr, refusalText(r.reason)), chunkExit, strconv.Itoa(r.code))
}

func refusalText(reason string) string { return "nailgun: refused: " + reason + "\n" }
