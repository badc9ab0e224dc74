package rewrite

import (
	"slices"
	"strings"
)

const systemClass, securityClass = "java/lang/System", "java/security/Security"

// calls reports whether the instruction at an offset calls a static method.
func (r *rewriter) calls(b *body, at int, owner, name string) bool {
	return b.code[at] == opInvokeStatic && r.owner(b.index(at)) == owner && r.referent(b.index(at)).name == name
}

// reportNewProperties passes each table that a method gives to System.setProperties through the host.
func (r *rewriter) reportNewProperties(b *body) (insertions []insertion) {
	for _, at := range b.starts[:len(b.starts)-1] {
		if r.calls(b, at, systemClass, "setProperties") && r.referent(b.index(at)).descriptor == "(Ljava/util/Properties;)V" {
			r.guard(use{kind: SiteReport, owner: systemClass})
			code := appendU2([]byte{opInvokeStatic}, r.helper("setProperties", "(Ljava/util/Properties;)Ljava/util/Properties;"))
			insertions = append(insertions, insertion{at, code})
		}
	}
	return insertions
}

// reportSecurityProperty returns the code with which the JDK's own methods for security properties tell the host of a name.
func (r *rewriter) reportSecurityProperty(m member) []byte {
	s := r.signatureOf(m)
	if r.Name != securityClass || m.flags&accStatic == 0 || !strings.HasPrefix(s.descriptor, "(Ljava/lang/String;") {
		return nil
	}
	helper := map[string]string{"getProperty": "getSecurityProperty", "setProperty": "setSecurityProperty"}[s.name]
	if helper == "" {
		return nil
	}
	return appendU2([]byte{opAload0, opInvokeStatic}, r.helper(helper, "(Ljava/lang/String;)V"))
}

// noteAssignments lists the properties that a method sets in statements such as System.setProperty("name", ...).
func (r *rewriter) noteAssignments(b *body) {
	statement := 0
	for i, at := range b.starts[:len(b.starts)-1] {
		if r.calls(b, at, systemClass, "setProperty") || r.calls(b, at, securityClass, "setProperty") {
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
	const firstStore, pop2, throw, monitorEnter = 0x36, 0x58, 0xbf, 0xc2
	op := b.code[at]
	if op >= opInvokeVirtual && op <= opInvokeInterface {
		method := r.referent(b.index(at))
		return strings.HasSuffix(method.descriptor, ")V") && method.name != "<init>"
	}
	return op >= firstStore && op <= pop2 || op >= opIfeq && op <= opReturn || op >= monitorEnter && op <= opGotoW ||
		op == opIinc || op == opPutStatic || op == opPutField || op == throw
}
