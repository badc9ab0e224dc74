package nails

import (
	"errors"
	"io"
	"os"

	"nailgun/nails/internal/bundled"
	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

var errNoBroker = errors.New("this server cannot confine a nail")

func (n nail) sandbox(string) ([]string, error) {
	if n.Confined() {
		return nil, errNoBroker
	}
	return nil, nil
}

func (n nail) opener(call *ngp.Call) bundled.Opener {
	return func(name string) (io.ReadCloser, error) {
		if n.remote || n.Confined() {
			return nil, errNoBroker
		}
		return os.Open(process.Program{Dir: call.Dir}.Abs(name))
	}
}
