package jvm

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"nailgun/nails/internal/jvm/launcher"
	"nailgun/nails/internal/process"
	"nailgun/nails/internal/warm"
	"nailgun/protocol/ngp"
)

// ServeClass runs the class that program.Args[0] names, as the stock server does: its nailMain, or else its main.
// All classes on one class path share a worker. If the caller has no Java, it does nothing and taken is false.
func ServeClass(ctx context.Context, pool *warm.Pool, call *ngp.Call, program process.Program, classPath []string) (code int, taken bool) {
	var err error
	if program.Path, err = findJava(program); err != nil {
		return 0, false
	}
	program.Args = slices.Concat([]string{"java", "-cp", strings.Join(classPath, ":")}, program.Args)
	return serveClass(ctx, pool, call, program, true), true
}

// serveClass tries the shared worker, or else one that takes one call at a time.
func serveClass(ctx context.Context, pool *warm.Pool, call *ngp.Call, program process.Program, shared bool) int {
	p, err := planClass(pool, program, describeClient(call), shared)
	if err == nil {
		p.TakeOver = func(ctx context.Context, x *warm.Exchange, answer warm.Message) (int, bool) {
			switch call := x.Call(); {
			case answer.Has("graceful"):
				return followGraceful(ctx, x), true
			case answer.Has("busy") && shared:
				return serveClass(ctx, pool, call, program, false), true
			case answer.Has("no-such-nail"):
				fmt.Fprintf(call.Stderr, "nailgun: no such command: %q: %s\n", program.Args[3], answer.Text("declined"))
				fmt.Fprintln(call.Stderr, "nailgun: hint: ng ng-cp shows the class path, and adds to it")
				return ngp.ExitNoSuchCommand, true
			default:
				return 0, false
			}
		}
	}
	return pool.ServePlan(ctx, call, program, runtimeName, p, err)
}

// planClass makes the plan for "java -cp PATH CLASS ARGUMENT...".
func planClass(pool *warm.Pool, program process.Program, client []string, shared bool) (*warm.Plan, error) {
	j, _, ok := launcher.Of(program.Abs(program.Path))
	if !ok {
		return nil, fmt.Errorf("%q is not the launcher of a Java runtime", program.Path)
	}
	c, err := launcher.ParseClass(program, shared)
	if err != nil {
		return nil, err
	}
	return (&planner{pool: pool}).plan(j, program, program.Env, c, client)
}

// findJava prefers JAVA_HOME only where PATH has no java, or has a version manager's stand-in for one.
func findJava(program process.Program) (string, error) {
	path, err := program.LookPath("java")
	if _, _, ok := launcher.Of(program.Abs(path)); !ok && program.Getenv("JAVA_HOME") != "" {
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
