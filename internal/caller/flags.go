package caller

// LaunchFlag is the first argument of the nailgun binary when it starts a worker in a caller's context:
//
//	nailgun --launch ATTRIBUTES LEAD RESERVED PATH ARGV0 ARGUMENT...
//
// ATTRIBUTES is from [Attributes.String]. LEAD is "lead" if the process leads a session whose terminal it
// has as descriptor 3, and else empty. RESERVED lists, with spaces, the descriptors at which to open /dev/null.
const LaunchFlag = "--launch"

// InterceptedFlag is the first argument of the nailgun binary when it takes the place of a program that a
// followed program was about to execute:
//
//	nailgun --intercepted SOCKET PATH ARGV0 ARGUMENT...
const InterceptedFlag = "--intercepted"

// ExplainVariable asks for a line on stderr about each tool that runs.
const ExplainVariable = "NAILGUN_EXPLAIN"

// IsOn reports whether a variable's value switches something on.
func IsOn(value string) bool { return value != "" && value != "0" }
