//go:build !linux

package jvm

import "errors"

func bridge() ([]byte, error) { return nil, errors.New("warm Java needs Linux") }
