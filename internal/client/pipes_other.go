//go:build !linux

package client

func watchPipes() (stop func() bool) { return func() bool { return false } }
