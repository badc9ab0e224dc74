//go:build !linux

package addon

import "errors"

// Library fails, since a host needs Linux.
func Library() ([]byte, error) { return nil, errors.New("warm Node.js needs Linux") }
