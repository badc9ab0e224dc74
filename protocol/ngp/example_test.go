package ngp_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"strings"

	"nailgun/protocol/ngp"
)

func greet(_ context.Context, call *ngp.Call) int {
	for _, name := range call.Args {
		fmt.Fprintf(call.Stdout, "Hello, %s\n", name)
	}
	return 0
}

func ExampleServer() {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	server := &ngp.Server{Handler: ngp.HandlerFunc(greet)}
	go func() { _ = server.Serve(listener) }()

	conn, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		log.Fatal(err)
	}
	request := &ngp.Request{Command: "greet", Args: []string{"Ada"}, Stdout: os.Stdout}
	if _, err := new(ngp.Client).Run(context.Background(), conn, request); err != nil {
		log.Fatal(err)
	}
	fmt.Println(server.Shutdown(context.Background()))
	// Output:
	// Hello, Ada
	// <nil>
}

func ExampleClient() {
	conn := exampleServer(ngp.HandlerFunc(func(_ context.Context, call *ngp.Call) int {
		n, _ := io.Copy(call.Stdout, call.Stdin)
		return int(n)
	}))

	var client ngp.Client
	status, err := client.Run(context.Background(), conn, &ngp.Request{
		Command: "copy", Dir: "/", Stdin: strings.NewReader("some input\n"), Stdout: os.Stdout,
	})
	fmt.Println(status.Code, err)
	// Output:
	// some input
	// 11 <nil>
}

// A handler that wraps another decides who may call.
func ExampleHandler() {
	guarded := ngp.HandlerFunc(func(ctx context.Context, call *ngp.Call) int {
		if call.Getenv("PASSWORD") != "sesame" {
			return call.Refuse("wrong password")
		}
		return greet(ctx, call)
	})

	status, _ := new(ngp.Client).Run(context.Background(), exampleServer(guarded), &ngp.Request{Command: "greet", Stderr: os.Stdout})
	fmt.Println(status.Code)
	// Output:
	// nailgun: refused: wrong password
	// 126
}

// exampleServer returns a connection to a server that takes no other.
func exampleServer(handler ngp.Handler) net.Conn {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	once := ngp.HandlerFunc(func(ctx context.Context, call *ngp.Call) int {
		_ = listener.Close()
		return handler.ServeCall(ctx, call)
	})
	go func() { _ = (&ngp.Server{Handler: once}).Serve(listener) }()
	conn, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		log.Fatal(err)
	}
	return conn
}
