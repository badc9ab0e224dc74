package rewrite

import (
	"encoding/binary"
	"errors"
)

// The tags of constants, from section 4.4 of the JVM specification.
const (
	tagUtf8, tagInteger, tagFloat, tagLong, tagDouble, tagClass, tagString = 1, 3, 4, 5, 6, 7, 8
	tagField, tagMethod, tagInterfaceMethod, tagNameAndType                = 9, 10, 11, 12
	tagMethodHandle, tagMethodType, tagDynamic, tagInvokeDynamic           = 15, 16, 17, 18
	tagModule, tagPackage                                                  = 19, 20
)

// Access flags.
const (
	accPrivate, accStatic, accFinal, accInterface, accAbstract, accSynthetic = 0x2, 0x8, 0x10, 0x200, 0x400, 0x1000
	accSuper, accSynchronized, accStrict, accNative                          = 0x20, 0x20, 0x800, 0x100
)

const (
	magic  = 0xCAFEBABE
	maxU2  = 0xffff
	header = 10 // the bytes before the first constant
)

var (
	errMalformed = errors.New("its class file is malformed")
	errPoolFull  = errors.New("its constant pool is full")
)

// A reader takes big-endian values from the front of data. Past the end it gives zeros, and sets short.
type reader struct {
	data  []byte
	short bool
}

func (r *reader) bytes(n int) []byte {
	if n < 0 || n > len(r.data) {
		r.data, r.short = nil, true
		return nil
	}
	taken := r.data[:n:n]
	r.data = r.data[n:]
	return taken
}

func (r *reader) number(size int) (n int) {
	for _, b := range r.bytes(size) {
		n = n<<8 | int(b)
	}
	return n
}

func (r *reader) u1() int { return r.number(1) }
func (r *reader) u2() int { return r.number(2) }
func (r *reader) u4() int { return r.number(4) }

// done reports whether exactly all of the data was read.
func (r *reader) done() bool { return !r.short && len(r.data) == 0 }

func appendU2(to []byte, values ...int) []byte {
	for _, value := range values {
		to = binary.BigEndian.AppendUint16(to, uint16(value))
	}
	return to
}

func appendU4(to []byte, value int) []byte { return binary.BigEndian.AppendUint32(to, uint32(value)) }

// A constant is an entry of the constant pool: a text, or up to two numbers, most often indexes of other entries.
type constant struct {
	tag           int
	first, second int
	text          string
}

type attribute struct {
	name int
	body []byte
}

// A member is a field or a method.
type member struct {
	flags, name, descriptor int
	attributes              []attribute
}

// A class is a parsed class file. Constants are only ever added, so every index in the file stays valid.
type class struct {
	version         []byte
	constants       []constant
	pool            []byte // the constants, encoded
	flags           int
	this, super     int
	interfaces      []int
	fields, methods []member
	attributes      []attribute
}

func parse(file []byte) (*class, error) {
	r := &reader{data: file}
	if r.u4() != magic {
		return nil, errMalformed
	}
	c := &class{version: r.bytes(4)}
	if !c.readPool(r) {
		return nil, errMalformed
	}
	c.flags, c.this, c.super = r.u2(), r.u2(), r.u2()
	for n := r.u2(); n > 0 && !r.short; n-- {
		c.interfaces = append(c.interfaces, r.u2())
	}
	c.fields, c.methods, c.attributes = readMembers(r), readMembers(r), readAttributes(r)
	if !r.done() || c.className(c.this) == "" {
		return nil, errMalformed
	}
	return c, nil
}

func (c *class) readPool(r *reader) bool {
	count := r.u2()
	start := r.data
	// One conversion serves all texts.
	all := string(start)
	c.constants = make([]constant, 1, min(count, len(start))+32)
	for len(c.constants) < count && !r.short {
		k := constant{tag: r.u1()}
		switch k.tag {
		case tagUtf8:
			size := len(r.bytes(r.u2()))
			end := len(start) - len(r.data)
			k.text = all[end-size : end]
		case tagClass, tagString, tagMethodType, tagModule, tagPackage:
			k.first = r.u2()
		case tagInteger, tagFloat, tagField, tagMethod, tagInterfaceMethod, tagNameAndType, tagDynamic, tagInvokeDynamic:
			k.first, k.second = r.u2(), r.u2()
		case tagMethodHandle:
			k.first, k.second = r.u1(), r.u2()
		case tagLong, tagDouble:
			k.text = string(r.bytes(8))
			c.constants = append(c.constants, k) // It takes two entries.
		default:
			return false
		}
		c.constants = append(c.constants, k)
	}
	size := len(start) - len(r.data)
	c.pool = start[:size:size]
	return len(c.constants) == count
}

func readMembers(r *reader) (members []member) {
	for n := r.u2(); n > 0 && !r.short; n-- {
		members = append(members, member{r.u2(), r.u2(), r.u2(), readAttributes(r)})
	}
	return members
}

func readAttributes(r *reader) (attributes []attribute) {
	for n := r.u2(); n > 0 && !r.short; n-- {
		attributes = append(attributes, attribute{r.u2(), r.bytes(r.u4())})
	}
	return attributes
}

func (c *class) encode(sizeHint int) []byte {
	file := append(appendU4(make([]byte, 0, sizeHint), magic), c.version...)
	file = append(appendU2(file, len(c.constants)), c.pool...)
	file = appendU2(appendU2(file, c.flags, c.this, c.super, len(c.interfaces)), c.interfaces...)
	for _, members := range [][]member{c.fields, c.methods} {
		file = appendU2(file, len(members))
		for _, m := range members {
			file = appendAttributes(appendU2(file, m.flags, m.name, m.descriptor), m.attributes)
		}
	}
	return appendAttributes(file, c.attributes)
}

func appendAttributes(to []byte, attributes []attribute) []byte {
	to = appendU2(to, len(attributes))
	for _, a := range attributes {
		to = append(appendU4(appendU2(to, a.name), len(a.body)), a.body...)
	}
	return to
}

// at returns a constant, or a zero one for an index outside the pool. The JVM refuses such a file later.
func (c *class) at(index int) constant {
	if index >= len(c.constants) {
		return constant{}
	}
	return c.constants[index]
}

func (c *class) text(index int) string      { return c.at(index).text }
func (c *class) className(index int) string { return c.text(c.at(index).first) }

// A signature is the name and the descriptor of a member.
type signature struct{ name, descriptor string }

func (c *class) signatureOf(m member) signature {
	return signature{c.text(m.name), c.text(m.descriptor)}
}

// referent returns the signature in a constant that refers to a member, a call site or a computed value.
func (c *class) referent(index int) signature {
	both := c.at(c.at(index).second)
	return signature{c.text(both.first), c.text(both.second)}
}

// owner returns the class that a reference to a member names.
func (c *class) owner(index int) string { return c.className(c.at(index).first) }

func (c *class) find(attributes []attribute, name string) *attribute {
	for i := range attributes {
		if c.text(attributes[i].name) == name {
			return &attributes[i]
		}
	}
	return nil
}

// add appends a constant whose encoding, after the tag, is given, and returns its index.
func (c *class) add(k constant, encoded []byte) int {
	c.constants = append(c.constants, k)
	c.pool = append(append(c.pool, byte(k.tag)), encoded...)
	return len(c.constants) - 1
}

func (c *class) addText(text string) int {
	return c.add(constant{tag: tagUtf8, text: text}, append(appendU2(nil, len(text)), text...))
}

func (c *class) addPair(tag, first, second int) int {
	return c.add(constant{tag: tag, first: first, second: second}, appendU2(nil, first, second))
}

func (c *class) addMethod(owner string, method signature) int {
	name := c.addText(owner)
	return c.addPair(tagMethod, c.add(constant{tag: tagClass, first: name}, appendU2(nil, name)),
		c.addPair(tagNameAndType, c.addText(method.name), c.addText(method.descriptor)))
}
