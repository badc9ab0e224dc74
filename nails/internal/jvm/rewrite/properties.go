package rewrite

import (
	"slices"
	"strings"
)

// noteAssignments lists the system properties that a method sets in statements such as System.setProperty("name", ...).
func (r *rewriter) noteAssignments(b *body) {
	statement := 0
	for i, at := range b.starts[:len(b.starts)-1] {
		if b.code[at] == opInvokeStatic && r.owner(b.index(at)) == "java/lang/System" && r.referent(b.index(at)).name == "setProperty" {
			assignment, named := r.stringAt(b, b.starts[statement])
			if value, known := r.stringAt(b, b.starts[statement+1]); known && i == statement+2 {
				assignment += "=" + value
			}
			if named && !slices.Contains(r.Assignments, assignment) {
				r.Assignments = append(r.Assignments, assignment)
			}
		}
		if r.endsStatement(b, at) {
			statement = i + 1
		}
	}
}

// stringAt returns the string that the instruction at an offset pushes, if that is a constant.
func (r *rewriter) stringAt(b *body, at int) (string, bool) {
	var k constant
	switch {
	case at == len(b.code):
	case b.code[at] == opLdc:
		k = r.at(int(b.code[at+1]))
	case b.code[at] == opLdcW:
		k = r.at(b.index(at))
	}
	return r.text(k.first), k.tag == tagString
}

// endsStatement reports whether an instruction is of a kind that compilers put last in a statement or a condition.
func (r *rewriter) endsStatement(b *body, at int) bool {
	const firstStore, pop2, putField, invokeVirtual, invokeInterface, throw, monitorEnter = 0x36, 0x58, 0xb5, 0xb6, 0xb9, 0xbf, 0xc2
	op := b.code[at]
	if op >= invokeVirtual && op <= invokeInterface {
		method := r.referent(b.index(at))
		return strings.HasSuffix(method.descriptor, ")V") && method.name != "<init>"
	}
	return op >= firstStore && op <= pop2 || op >= opIfeq && op <= opReturn || op >= monitorEnter && op <= opGotoW ||
		op == opIinc || op == opPutStatic || op == putField || op == throw
}
