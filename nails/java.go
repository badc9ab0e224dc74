package nails

import (
	"context"

	"nailgun/nails/internal/process"
	"nailgun/protocol/ngp"
)

// java is the runner's side of the stock workflows: a class path, and nails named by their class.
type java struct{}

// addJava registers the Java runtime.
func (r *Runner) addJava() {}

// runClass runs the class that program.Args[0] names, if there is one. The program has no Path.
func (j *java) runClass(context.Context, *ngp.Call, process.Program) (code int, found bool) {
	return 0, false
}

// classPath is the nail ng-cp.
func (j *java) classPath(call *ngp.Call) int {
	return call.Refuse("this server has no Java runtime")
}
