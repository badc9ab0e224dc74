//go:build !linux

package main

import (
	"context"
	"errors"
)

var errNotLinux = errors.New("the cases run only on Linux, whose namespaces keep them apart from the machine")

func isolate(context.Context, trial) (outcome, error) { return outcome{}, errNotLinux }

func runIsolated() error { return errNotLinux }
