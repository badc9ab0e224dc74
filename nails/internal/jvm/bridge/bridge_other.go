//go:build !linux

package bridge

import "errors"

// Library fails, since a host needs Linux.
func Library(string) ([]byte, error) { return nil, errors.New("warm Java needs Linux") }
