package rewrite

// The kinds of frames in a StackMapTable, by their first byte, and the types in them that have an operand.
const (
	frameSame, frameOneItem, frameReserved               = 0, 64, 128
	frameOneItemLong, frameSameLong, frameFull           = 247, 251, 255
	typeObject, typeUninitialized                        = 7, 8
	stackMapTable, lineTable, localTable, localTypeTable = "StackMapTable", "LineNumberTable", "LocalVariableTable", "LocalVariableTypeTable"
)

// attributes returns those of a method's code with their offsets moved. The JVM reads no others, so they are dropped.
// A landing other than 0 gets a frame like that of the method's entry.
func (l *layout) attributes(c *class, old []attribute, landing int) (moved []attribute) {
	for _, a := range old {
		r := &reader{data: a.body}
		switch c.text(a.name) {
		case stackMapTable:
			a.body, landing = l.frames(r, landing), 0
		case lineTable:
			a.body = l.table(r, func(out []byte) []byte { return appendU2(out, l.debugOffset(r.u2()), r.u2()) })
		case localTable, localTypeTable:
			a.body = l.table(r, func(out []byte) []byte {
				start := r.u2()
				from, to := l.debugOffset(start), l.debugOffset(start+r.u2())
				return append(appendU2(out, from, to-from), r.bytes(6)...)
			})
		default:
			continue
		}
		l.invalid = l.invalid || !r.done()
		moved = append(moved, a)
	}
	if landing != 0 {
		// The verifier of class files older than this attribute ignores it.
		moved = append(moved, attribute{c.addText(stackMapTable), l.frames(&reader{data: []byte{0, 0}}, landing)})
	}
	return moved
}

// table copies a count, and that many entries.
func (l *layout) table(r *reader, entry func(out []byte) []byte) []byte {
	count := r.u2()
	out := appendU2(make([]byte, 0, len(r.data)+8), count)
	for ; count > 0 && !r.short; count-- {
		out = entry(out)
	}
	return out
}

// frames moves a StackMapTable. Each frame gives its distance from the one before, less one.
func (l *layout) frames(r *reader, landing int) []byte {
	count, old, last := r.u2(), -1, -1
	out := appendU2(make([]byte, 0, len(r.data)+16), count)
	if landing != 0 {
		out, last = appendU2(append(appendU2(out[:0], count+1), frameSameLong), landing), landing
	}
	for ; count > 0 && !r.short; count-- {
		kind, delta := r.u1(), 0
		switch {
		case kind < frameOneItem:
			kind, delta = frameSameLong, kind-frameSame
		case kind < frameReserved:
			kind, delta = frameOneItemLong, kind-frameOneItem
		default:
			l.invalid = l.invalid || kind < frameOneItemLong
			delta = r.u2()
		}
		old += delta + 1
		at := l.entryOf(old)
		out, last = appendU2(append(out, byte(kind)), at-last-1), at
		switch {
		case kind == frameOneItemLong:
			out = l.types(out, r, 1)
		case kind == frameFull:
			for range 2 { // the variables, and the stack
				n := r.u2()
				out = l.types(appendU2(out, n), r, n)
			}
		case kind > frameSameLong:
			out = l.types(out, r, kind-frameSameLong)
		}
	}
	return out
}

func (l *layout) types(out []byte, r *reader, count int) []byte {
	for ; count > 0 && !r.short; count-- {
		kind := r.u1()
		switch out = append(out, byte(kind)); kind {
		case typeObject:
			out = appendU2(out, r.u2())
		case typeUninitialized: // It names the instruction that made the object.
			out = appendU2(out, l.lookUp(l.moved, r.u2()))
		}
	}
	return out
}
