package bundled

import (
	"context"
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"errors"
	"fmt"
	"hash"
	"io"
	"os"
	"strings"

	"nailgun/protocol/ngp"
)

func cat(ctx context.Context, call *ngp.Call, open Opener) int {
	return eachFile(ctx, call, open, call.Args, func(_ string, file io.Reader) error {
		if from, ok := file.(*os.File); ok && call.Files != nil && sameRegularFile(from, call.Files[1]) {
			return errors.New("input file is output file")
		}
		return pour(output{call.Stdout}, file)
	})
}

func hashFiles(ctx context.Context, call *ngp.Call, open Opener) int {
	var digest hash.Hash
	if len(call.Args) > 0 {
		digest = newDigest(call.Args[0])
	}
	if digest == nil {
		fmt.Fprintf(call.Stderr, "%s: name an algorithm first: md5, sha1, sha224, sha256, sha384 or sha512\n", call.Command)
		return exitUsage
	}
	return eachFile(ctx, call, open, call.Args[1:], func(name string, file io.Reader) error {
		digest.Reset()
		if err := pour(digest, file); err != nil {
			return err
		}
		mark, escaped := "", strings.NewReplacer(`\`, `\\`, "\n", `\n`, "\r", `\r`).Replace(name)
		if escaped != name {
			mark = `\`
		}
		_, err := fmt.Fprintf(output{call.Stdout}, "%s%x  %s\n", mark, digest.Sum(nil), escaped)
		return err
	})
}

// newDigest also takes Java's names, such as SHA-256.
func newDigest(algorithm string) hash.Hash {
	switch strings.ToLower(strings.ReplaceAll(algorithm, "-", "")) {
	case "md5":
		return md5.New()
	case "sha1":
		return sha1.New()
	case "sha224":
		return sha256.New224()
	case "sha256":
		return sha256.New()
	case "sha384":
		return sha512.New384()
	case "sha512":
		return sha512.New()
	}
	return nil
}

// eachFile reads the named files, where "-" or no name is stdin. It goes on after a
// file that cannot be read, and not after output that cannot be written.
func eachFile(ctx context.Context, call *ngp.Call, open Opener, names []string, use func(name string, file io.Reader) error) (code int) {
	if len(names) == 0 {
		names = []string{"-"}
	}
	for _, name := range names {
		var err error
		if name == "-" || name == "/dev/stdin" || name == "/dev/fd/0" {
			err = use(name, call.Stdin)
		} else {
			err = withFile(ctx, open, name, func(file *os.File) error { return use(name, file) })
		}
		if ctx.Err() != nil {
			return 1
		}
		if failed, ok := errors.AsType[writeError](err); ok {
			return fail(call, "write error", failed.error)
		} else if err != nil {
			code = fail(call, name, err)
		}
	}
	return code
}

// An output marks its errors, to tell them from those of the file being read.
type (
	output     struct{ to io.Writer }
	writeError struct{ error }
)

func (o output) Write(p []byte) (int, error) {
	n, err := o.to.Write(p)
	if err != nil {
		err = writeError{err}
	}
	return n, err
}

// pour copies with a buffer that grows with the flow: an idle call holds little, and a busy one is fast.
func pour(to io.Writer, from io.Reader) error {
	for buffer := make([]byte, 2<<10); ; {
		n, err := from.Read(buffer)
		if n > 0 {
			if _, err := to.Write(buffer[:n]); err != nil {
				return err
			}
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if n == len(buffer) && n < 512<<10 {
			buffer = make([]byte, 4*n)
		}
	}
}
