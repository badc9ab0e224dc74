package rewrite

// listFields lists the static fields that can change.
func (r *rewriter) listFields() {
	count := map[string]int{}
	for _, f := range r.fields {
		count[r.text(f.name)]++
	}
	for _, f := range r.fields {
		s := r.signatureOf(f)
		if f.flags&accStatic == 0 || r.isConstant(f) || s.descriptor == "" {
			continue
		}
		if count[s.name] > 1 {
			r.Inexact = "two of its fields have one name" // The host finds a field by its name alone.
			continue
		}
		if !r.stateful {
			r.Inexact = "its code changes a constant"
		}
		r.Fields = append(r.Fields, Field{s.name, s.descriptor[0]})
	}
}

// unfoldFields adds a method that assigns each final static field. It never runs, but HotSpot's compilers
// take no field for a constant that a method other than the initialiser assigns.
func (r *rewriter) unfoldFields() {
	var code []byte
	for _, f := range r.fields {
		if s := r.signatureOf(f); f.flags&accFinal != 0 && r.assigned[s] != 0 && s.descriptor != "" {
			code = appendU2(append(code, zeroOf(s.descriptor[0]), opPutStatic), r.assigned[s])
		}
	}
	if code == nil {
		return
	}
	if len(code) >= maxU2 || r.flags&accInterface != 0 && !r.allowStaticMethods() {
		r.Inexact = "its final fields would become constants"
		return
	}
	r.addStaticMethod(accPrivate|accSynthetic, assigner, append(code, opReturn))
}

// zeroOf returns the instruction that pushes the default value of a type.
func zeroOf(kind byte) byte {
	const null, integer, long, float, double = 0x01, 0x03, 0x09, 0x0b, 0x0e
	switch kind {
	case 'L', '[':
		return null
	case 'J':
		return long
	case 'F':
		return float
	case 'D':
		return double
	default:
		return integer
	}
}

// allowStaticMethods raises an old interface to the version of Java 8, and reports whether it could.
// That version needs a stack map for code with jumps, and refuses some flags that older ones let pass.
func (r *rewriter) allowStaticMethods() bool {
	const java6, java8 = 50, 52
	version := (&reader{data: r.version[2:]}).u2()
	if version >= java8 {
		return true
	}
	if r.jumps && (version < java6 || r.lacksFrames) {
		return false
	}
	r.version, r.flags = appendU2(nil, 0, java8), interfaceFlags(r.flags)
	for i, m := range r.methods {
		if r.isInitialiser(m) {
			r.methods[i].flags = accStatic
		} else {
			r.methods[i].flags &^= accSynchronized | accStrict
		}
	}
	if nested := r.find(r.attributes, "InnerClasses"); nested != nil {
		in := &reader{data: nested.body}
		nested.body = (&layout{}).table(in, func(out []byte) []byte {
			return appendU2(append(out, in.bytes(6)...), interfaceFlags(in.u2()))
		})
	}
	return true
}

func interfaceFlags(flags int) int {
	if flags&accInterface == 0 {
		return flags
	}
	return flags&^accSuper | accAbstract
}

func (r *rewriter) addStaticMethod(flags int, name string, code []byte) {
	const maxStack = 2
	body := appendU2(append(appendU4(appendU2(nil, maxStack, 0), len(code)), code...), 0, 0)
	r.methods = append(r.methods, member{accStatic | flags, r.addText(name), r.addText("()V"), []attribute{{r.addText("Code"), body}}})
}
