package rewrite

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"
)

// The opcodes that this package looks at or writes.
const (
	opNop, opLdcW, opAload0, opIinc, opIfeq, opIfne, opJsr             = 0x00, 0x13, 0x2a, 0x84, 0x99, 0x9a, 0xa8
	opTableSwitch, opLookupSwitch, opReturn, opGetStatic, opPutStatic  = 0xaa, 0xab, 0xb1, 0xb2, 0xb3
	opInvokeStatic, opInvokeDynamic, opNew, opWide, opIfNull, opIfSome = 0xb8, 0xba, 0xbb, 0xc4, 0xc6, 0xc7
	opGotoW, opJsrW, opDup, opLdc                                      = 0xc8, 0xc9, 0x59, 0x12
	opGetField, opPutField, opInvokeVirtual, opInvokeSpecial           = 0xb4, 0xb5, 0xb6, 0xb7
	opInvokeInterface, opCheckCast                                     = 0xb9, 0xc0
)

// sizes has a digit for each opcode: the bytes of its instruction, or 0 where that depends on the operands.
const sizes = "1111111111111111" + "2323322222111111" + "1111111111111111" + "1111112222211111" +
	"1111111111111111" + "1111111111111111" + "1111111111111111" + "1111111111111111" +
	"1111311111111111" + "1111111113333333" + "3333333332001111" + "1133333335532311" + "3311043355"

var errTooLarge = errors.New("a method is too large")

// A body is the Code attribute of a method.
type body struct {
	maxStack, maxLocals int
	code, handlers      []byte
	attributes          []attribute
	// starts has the offset of each instruction, and then that of the end.
	starts []int
	// joins is true at each offset that can be reached other than from the instruction before.
	joins []bool
}

func parseBody(data []byte) (*body, error) {
	r := &reader{data: data}
	b := &body{maxStack: r.u2(), maxLocals: r.u2(), code: r.bytes(r.u4()), handlers: r.bytes(8 * r.u2()), attributes: readAttributes(r)}
	if !r.done() || len(b.code) > maxU2 {
		return nil, errMalformed
	}
	b.joins, b.starts = make([]bool, len(b.code)), make([]int, 0, len(b.code)/2+2)
	valid := true
	join := func(target int) {
		if valid = valid && target >= 0 && target < len(b.code); valid {
			b.joins[target] = true
		}
	}
	for at := 0; at < len(b.code); {
		size := b.sizeAt(at)
		if size <= 0 || size > len(b.code)-at {
			return nil, errMalformed
		}
		b.eachJump(at, size, func(operand, width int) { join(at + b.signed(operand, width)) })
		b.starts = append(b.starts, at)
		at += size
	}
	b.starts = append(b.starts, len(b.code))
	for i := 0; i < len(b.handlers); i += 8 {
		join(int(binary.BigEndian.Uint16(b.handlers[i+4:])))
	}
	if !valid {
		return nil, errMalformed
	}
	return b, nil
}

// signed returns an operand of two or four bytes, or 0 if it lies past the end.
func (b *body) signed(at, width int) int {
	switch {
	case at+width > len(b.code):
		return 0
	case width == 2:
		return int(int16(binary.BigEndian.Uint16(b.code[at:])))
	default:
		return int(int32(binary.BigEndian.Uint32(b.code[at:])))
	}
}

// index returns the constant that the instruction at an offset names.
func (b *body) index(at int) int { return b.signed(at+1, 2) & maxU2 }

func isSwitch(op byte) bool { return op == opTableSwitch || op == opLookupSwitch }

// operands returns where the operands of a switch at an offset begin: at a multiple of four.
func operands(at int) int { return (at + 4) &^ 3 }

// sizeAt returns the size of an instruction, or at most 0 if it is malformed.
func (b *body) sizeAt(at int) int {
	switch op, table := b.code[at], operands(at); {
	case int(op) >= len(sizes):
		return 0
	case isSwitch(op):
		fixed, entries := 8, 8*b.signed(table+4, 4)
		if op == opTableSwitch {
			fixed, entries = 12, 4*(b.signed(table+8, 4)-b.signed(table+4, 4)+1)
		}
		if entries < 0 {
			return 0
		}
		return table - at + fixed + entries
	case op == opWide && at+1 < len(b.code) && b.code[at+1] == opIinc:
		return 6
	case op == opWide:
		return 4
	default:
		return int(sizes[op] - '0')
	}
}

// eachJump visits the offset and width of each operand of an instruction that is the distance to another one.
func (b *body) eachJump(at, size int, visit func(operand, width int)) {
	switch op := b.code[at]; {
	case op >= opIfeq && op <= opJsr, op == opIfNull, op == opIfSome:
		visit(at+1, 2)
	case op == opGotoW, op == opJsrW:
		visit(at+1, 4)
	case isSwitch(op):
		step := 4
		if op == opLookupSwitch {
			step = 8
		}
		visit(operands(at), 4)
		for operand := operands(at) + 12; operand < at+size; operand += step {
			visit(operand, 4)
		}
	}
}

// An insertion is code to put before the instruction at an offset. It needs one slot of the stack and has no jump.
type insertion struct {
	at   int
	code []byte
}

// An edit is all that is added to one method.
type edit struct {
	// prologue runs once, outside the reach of the method's jumps and exception handlers.
	prologue []byte
	// landing is the offset in the prologue that it jumps to, or 0.
	landing    int
	insertions []insertion
	// required are insertions that the method cannot do without, however large it is.
	required []insertion
}

// A layout maps the offsets of instructions to those after an edit. Any other offset maps to -1.
type layout struct {
	// entry is where the code inserted before an instruction begins, and moved where the instruction itself does.
	entry, moved []int32
	invalid      bool
}

func (l *layout) lookUp(table []int32, old int) int {
	if old >= len(table) || table[old] < 0 {
		l.invalid = true
		return 0
	}
	return int(table[old])
}

func (l *layout) entryOf(old int) int { return l.lookUp(l.entry, old) }

// debugOffset is for lines and variables. Those that begin with the method cover its prologue,
// and old compilers let some begin inside an instruction.
func (l *layout) debugOffset(old int) int {
	for old > 0 && old < len(l.entry) && l.entry[old] < 0 {
		old++
	}
	if old == 0 {
		return 0
	}
	return l.entryOf(old)
}

// apply returns the Code attribute with an edit made.
func (b *body) apply(c *class, e edit) ([]byte, error) {
	code, l := b.spread(e)
	if len(code) > maxU2 || b.maxStack == maxU2 || !b.mendJumps(code, l) {
		return nil, errTooLarge
	}
	out := append(appendU4(appendU2(make([]byte, 0, 2*len(code)+64), b.maxStack+1, b.maxLocals), len(code)), code...)
	out = appendU2(out, len(b.handlers)/8)
	for r := (&reader{data: b.handlers}); !r.done(); {
		out = appendU2(out, l.entryOf(r.u2()), l.entryOf(r.u2()), l.entryOf(r.u2()), r.u2())
	}
	out = appendAttributes(out, l.attributes(c, b.attributes, e.landing))
	if l.invalid {
		return nil, errMalformed
	}
	return out, nil
}

// spread copies the instructions with the new code between them. Their jumps are still the old ones.
func (b *body) spread(e edit) ([]byte, *layout) {
	tables := make([]int32, 2*(len(b.code)+1))
	for i := range tables {
		tables[i] = -1
	}
	l := &layout{entry: tables[:len(b.code)+1], moved: tables[len(b.code)+1:]}
	code := append(make([]byte, 0, len(e.prologue)+len(b.code)+guardSize*len(e.insertions)+8), e.prologue...)
	pending := slices.Concat(e.insertions, e.required)
	slices.SortStableFunc(pending, func(a, b insertion) int { return a.at - b.at })
	for i, at := range b.starts[:len(b.starts)-1] {
		l.entry[at] = int32(len(code))
		for ; len(pending) > 0 && pending[0].at == at; pending = pending[1:] {
			code = append(code, pending[0].code...)
		}
		l.moved[at] = int32(len(code))
		if isSwitch(b.code[at]) {
			code = append(code, b.code[at])
			code = append(code, make([]byte, -len(code)&3)...)
			code = append(code, b.code[operands(at):b.starts[i+1]]...)
		} else {
			code = append(code, b.code[at:b.starts[i+1]]...)
		}
	}
	l.entry[len(b.code)] = int32(len(code))
	return code, l
}

// mendJumps reports false if a jump has become too long for its operand.
func (b *body) mendJumps(code []byte, l *layout) bool {
	fits := true
	for i, at := range b.starts[:len(b.starts)-1] {
		// Only padding changes within an instruction, so operands keep their distance from its end.
		end := b.starts[i+1]
		b.eachJump(at, end-at, func(operand, width int) {
			distance := l.entryOf(at+b.signed(operand, width)) - int(l.moved[at])
			to := code[int(l.entry[end])-(end-operand):]
			if width == 4 {
				binary.BigEndian.PutUint32(to, uint32(distance))
				return
			}
			fits = fits && distance >= math.MinInt16 && distance <= math.MaxInt16
			binary.BigEndian.PutUint16(to, uint16(distance))
		})
	}
	return fits
}
