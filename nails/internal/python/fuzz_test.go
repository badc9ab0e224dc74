package python

import (
	"encoding/json"
	"testing"

	"nailgun/nails/internal/warm"
)

// A confined worker may send anything, and the server's status must stay sound and small.
func FuzzFigures(f *testing.F) {
	f.Add([]byte("memory=4096\x00held=93\x00unheld=1500 numpy it started a thread\x00unheld=x\x00"))
	f.Fuzz(func(t *testing.T, body []byte) {
		state := &figures{}
		state.note(warm.Decode(body))
		status := state.imports.Load()
		text, err := json.Marshal(status)
		if err != nil || len(text) > 4000*maxMissing || status != nil && (status.Held < 0 || status.Held > 1) {
			t.Errorf("%q gives %s, %v", body, text, err)
		}
	})
}
