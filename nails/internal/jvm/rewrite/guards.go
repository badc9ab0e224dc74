package rewrite

import (
	"errors"
	"maps"
	"slices"
	"strings"
)

// guardSize is the bytes of a guard: one instruction for its number, and one for the call.
const guardSize = 6

// A use is a site before it has a number. The zero use needs no guard.
type use struct {
	kind   byte
	owner  string
	member signature
}

// A placedUse is a use by the instruction at an offset.
type placedUse struct {
	use
	at int
}

func (r *rewriter) self() use { return use{kind: SiteClass, owner: r.Name} }

// guard returns the code that checks a use.
func (r *rewriter) guard(u use) []byte {
	if r.guards[u] == nil {
		site := Site{Kind: u.kind, Owner: u.owner, Offset: header + len(r.pool) + 1}
		if u.member != (signature{}) {
			site.Member = u.member.String()
		}
		r.Sites = append(r.Sites, site)
		code := appendU2(append(make([]byte, 0, guardSize), opLdcW), r.addPair(tagInteger, 0, 0))
		r.guards[u] = appendU2(append(code, opInvokeStatic), r.helper("check", "(I)V"))
	}
	return r.guards[u]
}

func (r *rewriter) guardMethods() error {
	for _, m := range r.methods {
		code := r.find(m.attributes, "Code")
		if code == nil {
			continue
		}
		b, err := parseBody(code.body)
		if err != nil {
			return err
		}
		if r.flags&accInterface != 0 && slices.Contains(b.joins, true) {
			r.jumps, r.lacksFrames = true, r.lacksFrames || r.find(b.attributes, stackMapTable) == nil
		}
		r.noteAssignments(b)
		start, initialised := r.prologue(m)
		start.prologue = append(start.prologue, r.reportSecurityProperty(m)...)
		start.insertions = slices.Concat(r.guardHandlers(b), r.reportNewProperties(b))
		start.required = slices.Concat(r.redirectLoaders(b), r.reportPackages(b))
		if uses := r.usesIn(b, initialised); len(uses)+len(start.prologue)+len(start.insertions)+len(start.required) > 0 {
			if code.body, err = r.guardBody(b, start, uses); err != nil {
				return err
			}
		}
	}
	return nil
}

// prologue returns what a method does first, and whether its class is initialised after that.
// Callers have guards of their own, but those in the JDK and in native code do not.
func (r *rewriter) prologue(m member) (start edit, initialised bool) {
	const lambda = accPrivate | accSynthetic
	switch {
	case r.mode == Passing && r.isInitialiser(m):
		for _, u := range r.supertypes() {
			start.prologue = append(start.prologue, r.guard(u)...)
		}
	case !r.stateful:
	case r.isInitialiser(m):
		// if (!enter(number)) return;
		start.prologue = appendU2(slices.Clone(r.guard(r.self())[:guardSize-2]), r.helper("enter", "(I)Z"))
		start.prologue = append(start.prologue, opIfne, 0, 4, opReturn, opNop)
		start.landing = len(start.prologue) - 1
	case m.flags&accStatic != 0 && m.flags&lambda != lambda, r.text(m.name) == constructor:
		start.prologue = slices.Clone(r.guard(r.self()))
	default:
		return start, false
	}
	return start, true
}

// guardHandlers keeps a method from catching the error that unwinds a thread whose call has ended.
func (r *rewriter) guardHandlers(b *body) (insertions []insertion) {
	wanted := map[int]bool{}
	for in := (&reader{data: b.handlers}); r.mode == Lasting && !in.done(); {
		from, to, handler, caught := in.u2(), in.u2(), in.u2(), r.className(in.u2())
		// A handler that guards its own code would catch the error again, for ever.
		if earlier, known := wanted[handler]; earlier || !known {
			wanted[handler] = (caught == "java/lang/Throwable" || caught == "java/lang/Error") && (handler < from || handler >= to)
		}
	}
	for _, handler := range slices.Sorted(maps.Keys(wanted)) {
		if _, isStart := slices.BinarySearch(b.starts, handler); wanted[handler] && isStart {
			code := appendU2([]byte{opDup, opInvokeStatic}, r.helper("caught", "(Ljava/lang/Object;)V"))
			insertions = append(insertions, insertion{handler, code})
		}
	}
	return insertions
}

// usesIn returns the uses in a method, except those that another has just checked.
func (r *rewriter) usesIn(b *body, initialised bool) (uses []placedUse) {
	const lookBack = 32
	straight := 0 // The uses from here on are passed on every way to the current instruction.
	for _, at := range b.starts[:len(b.starts)-1] {
		if b.joins[at] {
			straight = len(uses)
		}
		u := r.useAt(b, at)
		if u.kind == 0 || initialised && u == r.self() {
			continue
		}
		if !slices.ContainsFunc(uses[max(straight, len(uses)-lookBack):], func(p placedUse) bool { return p.use == u }) {
			uses = append(uses, placedUse{u, at})
		}
	}
	return uses
}

func (r *rewriter) useAt(b *body, at int) (u use) {
	switch op := b.code[at]; op {
	case opNew:
		u = use{kind: SiteClass, owner: r.className(b.index(at))}
	case opGetStatic, opPutStatic, opInvokeStatic:
		u = use{SiteField, r.owner(b.index(at)), r.referent(b.index(at))}
		if op == opInvokeStatic {
			u.kind = SiteMethod
		}
		if u.owner == r.Name && r.statics[u.member] {
			if op == opPutStatic {
				r.assigned[u.member] = b.index(at)
			}
			u = r.self()
		}
	case opInvokeDynamic:
		// The class of a lambda is made once, and implements the type that the instruction returns.
		_, result, _ := strings.Cut(r.referent(b.index(at)).descriptor, ")L")
		if r.bootstrapOwner(r.at(b.index(at)).first) == lambdaFactory {
			u = use{kind: SiteInterface, owner: strings.TrimSuffix(result, ";")}
		}
	}
	if !r.mayLast(u.owner) || u == r.self() && !r.stateful {
		return use{}
	}
	return u
}

// guardBody returns a Code attribute with guards. Where they make it too large, it tries with fewer.
func (r *rewriter) guardBody(b *body, start edit, uses []placedUse) ([]byte, error) {
	insert := func() ([]byte, error) {
		e := start
		e.insertions = slices.Clone(start.insertions)
		for _, u := range uses {
			e.insertions = append(e.insertions, insertion{u.at, r.guard(u.use)})
		}
		return b.apply(r.class, e)
	}
	code, err := insert()
	if errors.Is(err, errTooLarge) {
		// A static method checks as it is entered. Only a stack trace from inside the initialiser can tell.
		start.insertions = nil
		uses = slices.DeleteFunc(uses, func(u placedUse) bool { return u.kind == SiteMethod })
		code, err = insert()
	}
	if !errors.Is(err, errTooLarge) {
		return code, err
	}
	r.Inexact = "one of its methods has no room for guards"
	seen := map[use]bool{}
	for _, u := range uses {
		if !seen[u.use] {
			seen[u.use] = true
			start.prologue = append(start.prologue, r.guard(u.use)...)
		}
	}
	return b.apply(r.class, start)
}
