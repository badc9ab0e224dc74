package main

import (
	"os"
	"strings"
	"testing"
	"time"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("\n got %#v\nwant %#v", got, want)
	}
}

func contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in %q", part, text)
		}
	}
}

// fails expects an exit code, and an error message that holds all of parts.
func fails(t testing.TB, got result, code int, parts ...string) {
	t.Helper()
	if got.code != code {
		t.Errorf("got %+v, want exit code %d", got, code)
	}
	contains(t, got.stderr, parts...)
}

// eventually waits for something that another process brings about.
func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// missing skips a test that lacks a peer. CI has every peer, so there it fails.
func missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("this test needs %s", what)
	}
	t.Skipf("this test needs %s", what)
}

// need asks for peers: programs on systemPath, or files by absolute path.
func need(t testing.TB, peers ...string) {
	t.Helper()
	for _, peer := range peers {
		if strings.HasPrefix(peer, "/") {
			if _, err := os.Stat(peer); err != nil {
				missing(t, peer)
			}
		} else if lookPath(systemPath, peer) == "" {
			missing(t, peer)
		}
	}
}
