package ngtest

import (
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"
)

// Check ends the test if err is not nil.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Equal expects two values to be equal.
func Equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("\n got %#v\nwant %#v", got, want)
	}
}

// Contains expects text to hold all of parts.
func Contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in %q", part, text)
		}
	}
}

// Fails expects an exit code, and an error message that holds all of parts.
func Fails(t testing.TB, got Result, code int, parts ...string) {
	t.Helper()
	if got.Code != code {
		t.Errorf("got %+v, want exit code %d", got, code)
	}
	Contains(t, got.Stderr, parts...)
}

// Eventually waits for something that another process brings about.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// Missing skips a test that lacks a peer. CI has every peer, so there it fails.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("this test needs %s", what)
	}
	t.Skipf("this test needs %s", what)
}

// Need asks for peers: programs on SystemPath, or files by absolute path.
func Need(t testing.TB, peers ...string) {
	t.Helper()
	for _, peer := range peers {
		if strings.HasPrefix(peer, "/") {
			if _, err := os.Stat(peer); err != nil {
				Missing(t, peer)
			}
		} else if LookPath(SystemPath, peer) == "" {
			Missing(t, peer)
		}
	}
}

// RandomBytes returns n bytes of noise, the same in every run.
func RandomBytes(n int) string {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(data)
	return string(data)
}

// WithoutHint drops the line that the sandbox adds to the stderr of a confined program that fails.
func WithoutHint(got Result) Result {
	if before, hint, found := strings.Cut(got.Stderr, "fsbroker: hint: "); found && got.Code != 0 && strings.Count(hint, "\n") == 1 {
		got.Stderr = before
	}
	return got
}
