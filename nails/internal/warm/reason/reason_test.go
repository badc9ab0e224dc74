package reason

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestEachKindIsInTheManual(t *testing.T) {
	page, err := os.ReadFile("../../../../docs/troubleshooting.md")
	if err != nil {
		t.Fatal(err)
	}
	for kind := range Count {
		if kind.Advice() == "" || !strings.Contains(string(page), "\n| "+kind.String()+" | ") {
			t.Errorf("kind %d, %q, has no advice or no row", int(kind), kind)
		}
	}
}

func TestReasonKeepsItsTextAndKind(t *testing.T) {
	cause := errors.New("it is full")
	wrapped := fmt.Errorf("no worker: %w", Memory.Wrap(cause))
	if Of(wrapped) != Memory || Of(cause) != Unsupported || !errors.Is(wrapped, cause) || wrapped.Error() != "no worker: it is full" || Busy.Wrap(nil) != nil {
		t.Error(wrapped, Of(wrapped))
	}
}
