package rewrite

import (
	"bytes"
	"slices"
)

const packageClass, packageType = "java/lang/Package", "Ljava/lang/Package;"

// packageQueries are the methods of Package and ClassLoader whose answers depend on which classes have been loaded,
// each with the type of its result.
var packageQueries = map[signature]string{
	{"getPackage", "(Ljava/lang/String;)" + packageType}:        packageType,
	{"getDefinedPackage", "(Ljava/lang/String;)" + packageType}: packageType,
	{"getPackages", "()[" + packageType}:                        "[" + packageType,
	{"getDefinedPackages", "()[" + packageType}:                 "[" + packageType,
}

// reportPackages passes the answer to each such query through the host, which takes out the packages of earlier calls.
// A class that defines packages gets the whole answer, since defining one twice is an error.
func (r *rewriter) reportPackages(b *body) (insertions []insertion) {
	for _, at := range b.starts[:len(b.starts)-1] {
		op := b.code[at]
		if op != opInvokeVirtual && op != opInvokeSpecial && (op != opInvokeStatic || r.owner(b.index(at)) != packageClass) {
			continue
		}
		result := packageQueries[r.referent(b.index(at))]
		if result == "" || bytes.Contains(r.pool, []byte("definePackage")) {
			continue
		}
		if insertions == nil {
			b.code = slices.Clone(b.code)
		}
		r.guard(use{kind: SiteReport, owner: packageClass})
		// The query moves in front of its place, which the call of the host takes.
		insertions = append(insertions, insertion{at, slices.Clone(b.code[at : at+3])})
		filter := r.addMethod(guardClass, signature{"ofThisCall", "(" + result + ")" + result})
		copy(b.code[at:], appendU2([]byte{opInvokeStatic}, filter))
	}
	return insertions
}
