package rewrite

// The further kinds of sites in an outline, where SiteClass is a "new", SiteField reads a static field, and SiteMethod
// is a call that does not depend on its receiver.
const (
	SiteDeclaration = 'D' // the sites up to the next declaration are in this method
	SiteRead        = 'R' // an instance field is read
	SiteVirtual     = 'V' // a method is called that a subclass may override
	SiteEffect      = 'E' // a field is written outside a constructor, or code runs that cannot be followed
)

// outline lists what each method reads and calls. From that the host tells whether a class loader depends on its fields alone.
func (r *rewriter) outline() error {
	for _, m := range r.methods {
		r.Sites = append(r.Sites, Site{Kind: SiteDeclaration, Owner: r.Name, Member: r.signatureOf(m).String()})
		if m.flags&accNative != 0 {
			r.Sites = append(r.Sites, Site{Kind: SiteEffect})
		}
		code := r.find(m.attributes, "Code")
		if code == nil {
			continue
		}
		b, err := parseBody(code.body)
		if err != nil {
			return err
		}
		for _, at := range b.starts[:len(b.starts)-1] {
			if b.code[at] != opPutField || r.text(m.name) != constructor {
				r.outlineInstruction(b, at)
			}
		}
	}
	return nil
}

func (r *rewriter) outlineInstruction(b *body, at int) {
	index := b.index(at)
	add := func(kind byte) {
		r.Sites = append(r.Sites, Site{Kind: kind, Owner: r.owner(index), Member: r.referent(index).String()})
	}
	switch b.code[at] {
	case opNew:
		r.Sites = append(r.Sites, Site{Kind: SiteClass, Owner: r.className(index)})
	case opGetStatic:
		add(SiteField)
	case opGetField:
		add(SiteRead)
	case opInvokeStatic, opInvokeSpecial:
		add(SiteMethod)
	case opInvokeVirtual, opInvokeInterface:
		add(SiteVirtual)
	case opPutField, opPutStatic:
		add(SiteEffect)
	case opInvokeDynamic:
		if r.bootstrapOwner(r.at(index).first) != concatFactory {
			r.Sites = append(r.Sites, Site{Kind: SiteEffect})
		}
	}
}
