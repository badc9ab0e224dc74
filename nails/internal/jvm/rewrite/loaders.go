package rewrite

import (
	"slices"
	"strings"
	"unicode/utf8"
)

const constructor = "<init>"

// mayBeLoader guesses from a constructor whether it makes a class loader. A wrong guess only costs time.
func mayBeLoader(owner, descriptor string) bool {
	named := strings.HasSuffix(owner, "Loader") || strings.HasSuffix(owner, "Realm")
	return (named || strings.HasPrefix(descriptor, "([Ljava/net/URL;")) && utf8.RuneCountInString(descriptor) == len(descriptor)
}

// redirectLoaders has the host construct what may be a class loader, so that it can use a loader of an earlier call again.
// The instruction "new" stays, with its errors and its guard, but its object is dropped.
func (r *rewriter) redirectLoaders(b *body) (insertions []insertion) {
	const java5 = 49 // From this version on, a class can be a constant.
	if r.mode != Lasting || (&reader{data: r.version[2:]}).u2() < java5 {
		return nil
	}
	var unconstructed []int
	for _, at := range b.starts[:len(b.starts)-1] {
		if b.code[at] == opNew {
			unconstructed = append(unconstructed, at)
		}
		if b.code[at] != opInvokeSpecial || len(unconstructed) == 0 || r.referent(b.index(at)).name != constructor {
			continue
		}
		made, owner, descriptor := unconstructed[len(unconstructed)-1], r.owner(b.index(at)), r.referent(b.index(at)).descriptor
		if r.className(b.index(made)) != owner {
			continue
		}
		unconstructed = unconstructed[:len(unconstructed)-1]
		if !mayBeLoader(owner, descriptor) || !b.staysOnStack(made) {
			continue
		}
		if code := r.constructByHost(b.index(made), descriptor); code != nil {
			if insertions == nil {
				b.code, b.maxStack = slices.Clone(b.code), min(b.maxStack+2, maxU2)
			}
			copy(b.code[at:], appendU2([]byte{opCheckCast}, b.index(made)))
			insertions = append(insertions, insertion{at, code})
		}
	}
	return insertions
}

// staysOnStack reports whether the "new" at an offset leaves two references under the constructor's arguments, as compilers have it.
func (b *body) staysOnStack(made int) bool {
	const firstStore, swap = 0x36, 0x5f
	next := b.code[made+3:]
	return len(next) > 1 && next[0] == opDup && (next[1] < firstStore || next[1] > swap)
}

// constructByHost returns code that turns those references and the arguments into the host's object, or nil for arguments that it cannot pass.
func (r *rewriter) constructByHost(class int, descriptor string) []byte {
	const null, pop, pop2, dupX2, object = 0x01, 0x57, 0x58, 0x5b, "Ljava/lang/Object;"
	code := []byte{null}
	for _, kind := range slices.Backward(parameterKinds(descriptor)) {
		switch kind {
		case 'L', '[':
			code = appendU2(append(code, opInvokeStatic), r.helper("prependObject", "("+object+object+")"+object))
		case 'Z', 'I':
			code = appendU2(append(code, opInvokeStatic), r.helper("prependInt", "(I"+object+")"+object))
		default:
			return nil
		}
	}
	text := r.addText(descriptor)
	code = appendU2(append(code, opLdcW), class)
	code = appendU2(append(code, opLdcW), r.add(constant{tag: tagString, first: text}, appendU2(nil, text)))
	code = appendU2(append(code, opInvokeStatic), r.helper("construct", "("+object+"Ljava/lang/Class;Ljava/lang/String;)"+object))
	return append(code, dupX2, pop, pop2)
}

// parameterKinds returns the first letter of each parameter's descriptor.
func parameterKinds(descriptor string) (kinds []byte) {
	for rest := strings.TrimPrefix(descriptor, "("); rest != "" && rest[0] != ')'; {
		kinds = append(kinds, rest[0])
		if rest = strings.TrimLeft(rest, "["); strings.HasPrefix(rest, "L") {
			_, rest, _ = strings.Cut(rest, ";")
		} else if rest != "" {
			rest = rest[1:]
		}
	}
	return kinds
}
