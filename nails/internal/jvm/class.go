package jvm

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

// ServeClass runs the class that program.Args[0] names, as the stock server does: its nailMain, or else its main.
// All classes on one class path share a worker. If the caller has no Java, it does nothing and taken is false.
func (r *Runtime) ServeClass(ctx context.Context, call *ngp.Call, program process.Program, classPath []string) (code int, taken bool) {
	class, args := program.Args[0], program.Args[1:]
	var err error
	if program.Path, err = findJava(program); err != nil {
		return 0, false
	}
	program.Args = slices.Concat([]string{"java", "-cp", strings.Join(classPath, ":")}, program.Args)
	prepare := func(a *attempt) error {
		j, _, ok := launcherOf(program.Abs(program.Path))
		if !ok {
			return errNoLauncher(program.Path)
		}
		expanded, err := expandWildcards(program, strings.Join(classPath, ":"))
		if err = cmp.Or(err, checkEnvironment(program, "JDK_JAVA_OPTIONS")); err != nil {
			return err
		}
		err = a.aim(j, program, program.Env, command{
			mode: modeNails, classPath: strings.Split(expanded, ":"), target: class, args: args,
			properties: launcherProperties(expanded, program.Args[3:]),
		})
		a.request.client = describeClient(call)
		return err
	}
	return process.OnFiles(call, func(call *ngp.Call) int { return r.serve(ctx, call, program, prepare) }), true
}

// findJava prefers JAVA_HOME only where PATH has no java, or has a version manager's stand-in for one.
func findJava(program process.Program) (string, error) {
	path, err := program.LookPath("java")
	if _, _, ok := launcherOf(program.Abs(path)); !ok && program.Getenv("JAVA_HOME") != "" {
		return program.LookPath(program.Getenv("JAVA_HOME") + "/bin/java")
	}
	return path, err
}

// describeClient returns what StockCall.java expects: command, address, port, and the variables that stock clients add.
func describeClient(call *ngp.Call) []string {
	client := []string{call.Command, "", "0", "NAILGUN_FILESEPARATOR=/", "NAILGUN_PATHSEPARATOR=:"}
	if call.Conn != nil {
		if address, ok := call.Conn.RemoteAddr().(*net.TCPAddr); ok {
			client[1], client[2] = address.IP.String(), strconv.Itoa(address.Port)
		}
	}
	for fd, terminal := range call.Terminal {
		flag := "=0"
		if terminal {
			flag = "=1"
		}
		client = append(client, "NAILGUN_TTY_"+strconv.Itoa(fd)+flag)
	}
	return client
}

func refuseClass(call *ngp.Call, class string, why noSuchNail) int {
	fmt.Fprintf(call.Stderr, "nailgun: no such command: %q: %s\nnailgun: hint: ng ng-cp shows the class path, and adds to it\n", class, why)
	return ngp.ExitNoSuchCommand
}
