package ngp

import "fmt"

// A StdinMode is one of the three ways in which peers agree on sending stdin.
type StdinMode string

const (
	// StdinAuto makes a server follow each client, and a client use StdinPerChunk.
	StdinAuto StdinMode = ""
	// StdinEager is the first specification's: the client sends stdin unasked.
	StdinEager StdinMode = "eager"
	// StdinOnce is the second specification's: the server asks once, and the client sends all.
	StdinOnce StdinMode = "once"
	// StdinPerChunk is that of Nailgun 0.9.3 and 1.0: the server asks for every chunk.
	StdinPerChunk StdinMode = "per-chunk"
)

// UnmarshalText accepts the name of a mode.
func (m *StdinMode) UnmarshalText(text []byte) error {
	switch mode := StdinMode(text); mode {
	case StdinAuto, StdinEager, StdinOnce, StdinPerChunk:
		*m = mode
		return nil
	default:
		return fmt.Errorf("%q is no way to send stdin: use eager, once or per-chunk", text)
	}
}
