package fsbroker_test

import (
	"fmt"
	"os"

	"nailgun/fsbroker"
	"nailgun/protocol/fsop"
)

// A client sees this directory as /source, cannot change it, and sees nothing else.
func Example() {
	ns, err := fsbroker.New([]fsbroker.Grant{{Path: ".", At: "/source", Access: fsbroker.ReadOnly}})
	if err != nil {
		panic(err)
	}
	defer ns.Close()
	server, err := fsbroker.NewServer(ns, "/source")
	if err != nil {
		panic(err)
	}
	defer server.Close()
	connection, err := server.Connect()
	if err != nil {
		panic(err)
	}
	client, err := fsop.NewClient(connection)
	if err != nil {
		panic(err)
	}
	defer client.Close()

	_, err = client.Stat("fsbroker.go")
	fmt.Println(err)
	_, err = client.Stat("/etc/passwd")
	fmt.Println(err)
	_, err = ns.OpenFile("/source", "fsbroker.go", os.O_WRONLY, 0)
	fmt.Println(err)
	// Output:
	// <nil>
	// stat /etc/passwd: no such file or directory
	// open fsbroker.go: read-only file system
}
