// Package terminal makes /dev/tty work in a worker. A process cannot join its caller's session, so the worker
// has a pseudo-terminal of its own as its controlling terminal, and the server relays that to the caller's.
//
// The caller's terminal does all the echoing and editing: modes are copied to it, and the pseudo-terminal only
// passes bytes on. Input is taken only for a program that waits for it, so what is typed ahead stays for the shell.
// The package assumes that the program's stdin, stdout and stderr are the caller's own, and not the pseudo-terminal.
// Start at [Relay].
package terminal
