package rewrite

import (
	"crypto/sha256"
	"slices"
)

// A shape gathers all of a class that HotSpot keeps when it gives the class new code, or refuses to change.
type shape []byte

func (s *shape) add(text string, numbers ...int) {
	*s = appendU2(append(appendU4(*s, len(text)), text...), numbers...)
}

// noteShape sets the result's Shape. It comes after the fields that can change have been listed.
func (r *rewriter) noteShape() {
	var s shape
	s.add(r.genericSignature(r.attributes), r.flags, r.nestedFlags())
	for _, index := range slices.Concat([]int{r.super}, r.interfaces) {
		s.add(r.className(index))
	}
	for _, m := range slices.Concat(r.fields, r.methods) {
		s.add(r.text(m.name), m.flags)
		s.add(r.text(m.descriptor))
	}
	for _, f := range r.fields {
		s.add(r.genericSignature(f.attributes))
		if value := r.find(f.attributes, "ConstantValue"); value != nil {
			k := r.at((&reader{data: value.body}).u2())
			if k.tag == tagString {
				k = r.at(k.first)
			}
			s.add(k.text, k.first, k.second)
		}
	}
	for _, field := range r.Fields {
		s.add(field.Name)
	}
	if components := r.find(r.attributes, "Record"); components != nil {
		// The annotations of a record's components stay too. They may refer to any constant.
		s.add(string(components.body))
		s.add(string(r.pool))
	}
	digest := sha256.Sum256(s)
	r.Shape = string(digest[:16])
}

func (r *rewriter) genericSignature(attributes []attribute) string {
	if signature := r.find(attributes, "Signature"); signature != nil {
		return r.text((&reader{data: signature.body}).u2())
	}
	return ""
}

// nestedFlags returns the modifiers that a nested class has in its source, or 0.
func (r *rewriter) nestedFlags() int {
	nested := r.find(r.attributes, "InnerClasses")
	if nested == nil {
		return 0
	}
	in := &reader{data: nested.body}
	for n := in.u2(); n > 0 && !in.short; n-- {
		inner, _, _, flags := in.u2(), in.u2(), in.u2(), in.u2()
		if r.className(inner) == r.Name {
			return flags
		}
	}
	return 0
}
