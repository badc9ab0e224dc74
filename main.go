// Nailgun is one binary that is the ng client, the Nailgun server, a filesystem
// broker and a set of nails. The name that it is run by picks the role.
package main

import (
	"os"

	"nailgun/applets"
)

func main() {
	os.Exit(applets.Main(os.Args))
}
