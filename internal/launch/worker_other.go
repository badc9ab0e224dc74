//go:build !linux

package launch

import "errors"

// Worker needs Linux.
func Worker([]string) int { return fail(errors.ErrUnsupported) }

func dropRestrictions() {}
