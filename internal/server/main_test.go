package server_test

import (
	"testing"

	"nailgun/internal/ngtest"
)

func TestMain(m *testing.M) { ngtest.Main(m) }
