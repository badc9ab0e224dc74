package client

import (
	"bytes"
	"errors"
	"os"
	"slices"

	"nailgun/internal/address"
	"nailgun/internal/caller"
	"nailgun/protocol/ngp"
)

// Besides the server on the user's own socket, there may be one for each other context, such as a container.

const stopNail = "ng-stop"

// AskOthers makes a call of each server for another context, unless an address is given, and returns their outputs.
func AskOthers(words ...string) (outputs [][]byte) {
	if os.Getenv("NAILGUN_SERVER") != "" || os.Getenv("NAILGUN_PORT") != "" {
		return nil
	}
	perUser, err := address.PerUser()
	if err != nil {
		return nil
	}
	for _, socket := range perUser.Contexts() {
		if output, ok := Ask(socket, words...); ok {
			outputs = append(outputs, output)
		}
	}
	return outputs
}

// OwnSockets lists the Unix sockets on which the user's servers may listen.
func OwnSockets() (sockets []address.Address) {
	if perUser, err := address.PerUser(); err == nil {
		sockets = append(perUser.Contexts(), perUser)
	}
	given, err := address.Parse(os.Getenv("NAILGUN_SERVER"), address.DefaultPort)
	if err == nil && given.Network == "unix" && !slices.Contains(sockets, given) {
		sockets = append(sockets, given)
	}
	return sockets
}

// Ask runs one of a server's own nails, and returns its output if that succeeds.
func Ask(socket address.Address, words ...string) (output []byte, ok bool) {
	var text bytes.Buffer
	ok = ask(socket, &ngp.Request{Command: words[0], Args: words[1:], Stdout: &text})
	return text.Bytes(), ok
}

// AskToLeave has a server stop listening if ng started it. It reports whether a server answered.
func AskToLeave(socket address.Address) bool {
	return ask(socket, &ngp.Request{Command: "ng-version", Extensions: (&caller.Announcement{Leave: true}).Words()})
}

// ask makes a call that needs nothing of the caller's, and reports whether it succeeded.
func ask(socket address.Address, request *ngp.Request) bool {
	conn, err := dialTrusted(socket)
	if err != nil {
		return false
	}
	request.Dir = "/"
	status, err := runPromptly(ngp.Client{}, conn, request)
	if silent, ok := errors.AsType[silentError](err); ok && request.Command == stopNail {
		return endSilent(silent.pid)
	}
	return err == nil && status.Code == 0
}

// withOtherServers makes a call that was given no address. If that is ng-stop, it is meant for all the user's servers.
func (v *invocation) withOtherServers(call func() (ngp.Status, error)) (ngp.Status, error) {
	stopped := v.request.Command == stopNail && len(AskOthers(v.request.Command)) > 0
	status, err := v.endIfSilent(call())
	if failure, ok := errors.AsType[*Error](err); ok && failure.Code == ngp.ExitCannotConnect && stopped {
		return ngp.Status{}, nil
	}
	return status, err
}

// endIfSilent takes the result of a call. If that was ng-stop and the server did not answer, it ends the server by signals.
func (v *invocation) endIfSilent(status ngp.Status, err error) (ngp.Status, error) {
	if silent, ok := errors.AsType[silentError](err); ok && v.request.Command == stopNail && endSilent(silent.pid) {
		return ngp.Status{}, nil
	}
	return status, err
}
