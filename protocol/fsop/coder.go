package fsop

import (
	"encoding/binary"
	"errors"
	"strings"
	"syscall"
	"time"

	"nailgun/protocol/fdmsg"
)

// MaxReply is the largest reply. Only a listing of millions of names comes near it.
const MaxReply = 256 << 20

const tagSize = 4

// ParseRequest decodes a request. It fails with ENOSYS for an unknown call and
// with EINVAL for a malformed one. The message keeps its descriptors.
func ParseRequest(m fdmsg.Message) (Call, error) {
	if len(m.Data) < tagSize {
		return nil, syscall.EINVAL
	}
	call := newCall(string(m.Data[:tagSize]))
	if call == nil {
		return nil, syscall.ENOSYS
	}
	if _, err := decode(m, call.request); err != nil {
		return nil, err
	}
	return call, nil
}

// Reply encodes the result of a call, or its failure if err is not nil. It also
// returns the error that the reply reports, since a result may not fit.
func Reply(call Call, err error) (fdmsg.Message, error) {
	if err == nil {
		c := encode(call.reply, MaxReply, syscall.EOVERFLOW)
		if err = c.err; err == nil {
			return c.Message, nil
		}
	}
	errno, ok := errors.AsType[syscall.Errno](err)
	if !ok {
		errno = syscall.EIO
	}
	fail := failure(errno)
	return encode(fail.reply, MaxReply, nil).Message, errno
}

// Describe returns a request's tag and its paths, in the order of the wire.
func Describe(call Call) (tag string, paths []string) {
	c := encode(call.request, fdmsg.DefaultMaxSize, nil)
	return string(c.Data[:tagSize]), c.paths
}

// A failure is the reply that any call may get.
type failure int

func (f *failure) reply(c *coder) { c.tag("Fail").int((*int)(f)) }

// A coder moves fields to or from a message, so that one description of a
// call serves both directions. Its first error sticks.
type coder struct {
	fdmsg.Message
	decoding bool
	paths    []string
	err      error
}

func encode(fields func(*coder), limit int, tooLarge error) *coder {
	c := &coder{Message: fdmsg.Message{Data: make([]byte, 0, 144)}}
	fields(c)
	c.require(len(c.Data) <= limit, tooLarge)
	return c
}

// decode fills in fields and returns the descriptors that they did not claim.
func decode(m fdmsg.Message, fields func(*coder)) (surplus []int, err error) {
	c := &coder{Message: m, decoding: true}
	fields(c)
	c.require(len(c.Data) == 0, syscall.EINVAL)
	return c.FDs, c.err
}

func (c *coder) require(condition bool, err error) bool {
	if !condition && c.err == nil {
		c.err = err
	}
	return condition
}

// take consumes size bytes of the input, or none if it is too short.
func (c *coder) take(size int) []byte {
	if !c.require(size >= 0 && size <= len(c.Data), syscall.EINVAL) {
		return nil
	}
	taken := c.Data[:size]
	c.Data = c.Data[size:]
	return taken
}

func (c *coder) tag(tag string) *coder {
	if c.decoding {
		c.require(string(c.take(tagSize)) == tag, syscall.EINVAL)
	} else {
		c.Data = append(c.Data, tag...)
	}
	return c
}

// lowBits codes an unsigned number, of which only 32 bits travel.
func (c *coder) lowBits(v *int64) *coder {
	if !c.decoding {
		c.Data = binary.NativeEndian.AppendUint32(c.Data, uint32(*v))
	} else if b := c.take(4); b != nil {
		*v = int64(binary.NativeEndian.Uint32(b))
	}
	return c
}

func (c *coder) int32(v *int64) *coder {
	c.require(c.decoding || *v == int64(int32(*v)), syscall.EOVERFLOW)
	c.lowBits(v)
	if c.decoding {
		*v = int64(int32(*v))
	}
	return c
}

func (c *coder) int64(v *int64) *coder {
	if !c.decoding {
		c.Data = binary.NativeEndian.AppendUint64(c.Data, uint64(*v))
	} else if b := c.take(8); b != nil {
		*v = int64(binary.NativeEndian.Uint64(b))
	}
	return c
}

func (c *coder) int(v *int) *coder {
	wide := int64(*v)
	c.int32(&wide)
	*v = int(wide)
	return c
}

func (c *coder) bool(v *bool) *coder {
	number := choose(*v, 1, 0)
	c.int(&number)
	*v = number != 0
	return c
}

func (c *coder) seconds(t *time.Time) *coder {
	sec := t.Unix()
	if c.int32(&sec); c.decoding {
		*t = time.Unix(sec, 0)
	}
	return c
}

func (c *coder) microseconds(t *time.Time) *coder {
	sec, usec := t.Unix(), int64(t.Nanosecond()/1e3)
	if c.int32(&sec).int32(&usec); c.decoding {
		c.require(usec >= 0 && usec < 1e6, syscall.EINVAL)
		*t = time.Unix(sec, usec*1e3)
	}
	return c
}

func (c *coder) nanoseconds(t *time.Time) *coder {
	sec, nsec := t.Unix(), int64(t.Nanosecond())
	if c.int64(&sec).int64(&nsec); c.decoding {
		*t = time.Unix(sec, nsec)
	}
	return c
}

func (c *coder) text(s *string, size int) *coder {
	if c.decoding {
		*s = string(c.take(size))
	} else {
		c.Data = append(c.Data, *s...)
	}
	c.require(strings.IndexByte(*s, 0) < 0, syscall.EINVAL)
	return c
}

// counted codes a string behind its length.
func (c *coder) counted(s *string) *coder {
	size := len(*s)
	c.int(&size)
	return c.text(s, size)
}

func (c *coder) countedPath(s *string) *coder {
	c.counted(s)
	c.paths = append(c.paths, *s)
	return c
}

// path codes a string that runs to the end of the payload.
func (c *coder) path(s *string) {
	c.text(s, len(c.Data))
	c.paths = append(c.paths, *s)
}

func (c *coder) strings(list *[]string) *coder {
	count := len(*list)
	c.int(&count)
	if c.decoding && c.require(count >= 0 && count <= len(c.Data)/4, syscall.EINVAL) {
		*list = make([]string, count)
	}
	for i := range *list {
		c.counted(&(*list)[i])
	}
	return c
}

func (c *coder) fd(fd *int) *coder {
	if !c.decoding {
		c.FDs = append(c.FDs, *fd)
	} else if c.require(len(c.FDs) > 0, syscall.EINVAL) {
		*fd, c.FDs = c.FDs[0], c.FDs[1:]
	}
	return c
}
