// Package rewrite changes Java class files so that their static initialisers can run again.
//
// It puts a guard, a call to the host with a number, before each instruction that would make a JVM initialise a class,
// and the host runs the initialiser if the current call has not yet. A site is what one guard stands for. A class is
// rewritten with no knowledge of any other, and gains at most one method, which the host hides.
// The input comes from a worker, so it may be anything.
//
// Start at [Rewrite]; guards.go places the guards, and [Serve] is how a host asks.
package rewrite

import (
	"errors"
	"slices"
	"strings"
)

// A Mode says what a class is rewritten for.
type Mode byte

const (
	// Lasting is for a class that outlives a call. The JVM's own run of its initialiser does nothing,
	// and compiled code does not take its final static fields for constants.
	Lasting Mode = 'L'
	// Passing is for a class that ends with its call, but may use lasting ones. The JVM initialises it.
	Passing Mode = 'P'
	// Watched is for the classes of the JDK that must tell the host of the Class that one of their methods is given,
	// or that they change a switch in the JVM.
	Watched Mode = 'W'
	// Outline changes nothing. It asks for the sites that outline.go describes.
	Outline Mode = 'O'
)

// The kinds of sites.
const (
	SiteClass     = 'C' // the owner is initialised
	SiteField     = 'F' // the class that declares the member is: the owner, or a supertype
	SiteMethod    = 'M' // the same for a method
	SiteInterface = 'I' // a class that implements the owner is, and with it the interfaces that have default methods
	// SiteReport initialises nothing. It says that a class has been changed to report to the host, as when it replaces the system properties.
	SiteReport = 'P'
)

// A Site is a use of a class that initialises it. Names are in the modified UTF-8 of class files.
type Site struct {
	Kind  byte
	Owner string
	// Member is a name, a dot and a descriptor. No name holds a dot.
	Member string
	// Offset is the place in the file of the four bytes that are the guard's number. The host fills them in.
	Offset int
}

// A Field is a static field that a call can change.
type Field struct {
	Name string
	// Type is the first letter of its descriptor.
	Type byte
}

// A Result is a rewritten class.
type Result struct {
	Name  string
	File  []byte
	Sites []Site
	// Members has the static fields and methods that a lasting class declares, each as in a [Site].
	Members []string
	Fields  []Field
	// Initialiser says that a lasting class has a static initialiser, or that a passing one has been given one.
	Initialiser bool
	// Defaults says that the class is an interface with a default method.
	Defaults bool
	// Shape is a digest of what a lasting class declares. A JVM can exchange the code of a class for that of another with its shape.
	Shape string
	// Assignments has the system and security properties that its code may set, each as name=value if the value is a constant too.
	Assignments []string
	// Inexact, if set, is why a second call could tell that it is not the first.
	Inexact string
}

const (
	// guardClass is in java.lang, which every class loader and module can see.
	guardClass  = "java/lang/NailgunGuard"
	initialiser = "<clinit>"
	// colourProfile is the class of the profiles that the JDK shares among all its users.
	colourProfile = "java/awt/color/ICC_Profile"
	// assigner is the method that unfoldFields adds. Triggers.java hides it from reflection.
	assigner = "nailgun$assign"
)

// A rewriter holds the state of one call of [Rewrite].
type rewriter struct {
	*class
	Result
	mode Mode
	// statics has the static members that the class declares.
	statics map[signature]bool
	// stateful says that initialising a lasting class may have an effect.
	stateful bool
	// assigned has the static fields of the class that its own code writes, each with a constant that refers to it.
	assigned map[signature]int
	// jumps says that a method of an interface has a jump or an exception handler, and lacksFrames that such a one has no stack map.
	jumps, lacksFrames bool
	guards             map[use][]byte
	helpers            map[string]int
	// entries holds what bootstraps returns.
	entries [][]int
}

// Rewrite returns a class with guards. After an error the class can only be loaded as it is.
func Rewrite(file []byte, mode Mode) (Result, error) {
	c, err := parse(file)
	if err != nil {
		return Result{}, err
	}
	r := &rewriter{class: c, mode: mode, statics: map[signature]bool{}, assigned: map[signature]int{}, guards: map[use][]byte{}, helpers: map[string]int{}}
	r.Name = c.className(c.this)
	switch mode {
	case Lasting:
		r.survey()
		if err = r.guardMethods(); err == nil {
			r.listFields()
			r.unfoldFields()
			r.noteShape()
			err = r.relinkCallSites()
		}
	case Passing:
		r.survey()
		r.addInitialiser()
		err = r.guardMethods()
	case Watched:
		err = r.watch()
	case Outline:
		err = r.outline()
	default:
		err = errors.New("the mode is unknown")
	}
	if err == nil && (len(c.constants) > maxU2 || len(c.methods) > maxU2) {
		err = errPoolFull
	}
	if err != nil {
		return Result{Name: r.Name}, err
	}
	if mode == Lasting || mode == Passing {
		r.recordMethodOrder()
	}
	r.File = c.encode(len(file) + len(file)/4 + 256)
	return r.Result, nil
}

// recordMethodOrder gives each method a descriptor of its own, and so numbers them in the order of the file, which the JVM
// forgets. MethodOrder.java needs that order only where two methods have one name.
func (r *rewriter) recordMethodOrder() {
	names := map[int]bool{}
	for _, m := range r.methods {
		names[m.name] = true
	}
	if len(names) == len(r.methods) || len(r.constants)+len(r.methods) > maxU2/2 {
		return
	}
	for i, m := range r.methods {
		if r.at(m.descriptor).tag == tagUtf8 {
			r.methods[i].descriptor = r.addText(r.text(m.descriptor))
		}
	}
}

// survey notes what the class declares.
func (r *rewriter) survey() {
	for _, m := range slices.Concat(r.fields, r.methods) {
		if m.flags&accStatic != 0 {
			r.statics[r.signatureOf(m)] = true
		}
	}
	if r.mode != Lasting {
		return
	}
	for _, m := range slices.Concat(r.fields, r.methods) {
		if m.flags&accStatic != 0 {
			r.Members = append(r.Members, r.signatureOf(m).String())
		}
	}
	r.Initialiser = slices.ContainsFunc(r.methods, r.isInitialiser)
	r.Defaults = r.flags&accInterface != 0 && slices.ContainsFunc(r.methods, func(m member) bool {
		return m.flags&(accAbstract|accStatic) == 0 && !r.isInitialiser(m)
	})
	r.stateful = r.Initialiser || len(r.supertypes()) > 0 || slices.ContainsFunc(r.fields, func(f member) bool {
		return f.flags&accStatic != 0 && !r.isConstant(f)
	})
}

func (s signature) String() string { return s.name + "." + s.descriptor }

func (r *rewriter) isInitialiser(m member) bool {
	return r.signatureOf(m) == signature{initialiser, "()V"}
}

// isConstant reports whether the JVM gives a field a value that no code of the class changes.
func (r *rewriter) isConstant(f member) bool {
	return f.flags&accFinal != 0 && r.find(f.attributes, "ConstantValue") != nil && r.assigned[r.signatureOf(f)] == 0
}

// supertypes returns the uses that initialising the class implies.
func (r *rewriter) supertypes() (uses []use) {
	if r.flags&accInterface != 0 {
		return nil
	}
	if super := r.className(r.super); r.mayLast(super) {
		uses = append(uses, use{kind: SiteClass, owner: super})
	}
	for _, index := range r.interfaces {
		if name := r.className(index); r.mayLast(name) {
			uses = append(uses, use{kind: SiteInterface, owner: name})
		}
	}
	return uses
}

// mayLast reports whether a class may have been rewritten. The few in java.* that are have guards of their own.
func (r *rewriter) mayLast(name string) bool {
	const jdk = "java/"
	return name != "" && (!strings.HasPrefix(name, jdk) || packageOf(name) == packageOf(r.Name))
}

func packageOf(name string) string { return name[:strings.LastIndexByte(name, '/')+1] }

// addInitialiser gives a passing class a place for the guards of its supertypes.
func (r *rewriter) addInitialiser() {
	if len(r.supertypes()) == 0 || slices.ContainsFunc(r.methods, r.isInitialiser) {
		return
	}
	r.addStaticMethod(0, initialiser, []byte{opReturn})
	r.Initialiser = true
}

// watch has the methods that the host cannot intercept in another way pass it their Class first.
func (r *rewriter) watch() error {
	if strings.Contains(r.Name, "/management/") || r.Name == colourProfile {
		return r.watchSwitches()
	}
	for _, m := range r.methods {
		s, code := r.signatureOf(m), r.find(m.attributes, "Code")
		if s.name != "allocateInstance" && s.name != "initializeMap" || !strings.HasPrefix(s.descriptor, "(Ljava/lang/Class;)") || code == nil {
			continue
		}
		b, err := parseBody(code.body)
		if err != nil {
			return err
		}
		load := byte(opAload0 + 1)
		if m.flags&accStatic != 0 {
			load = opAload0
		}
		code.body, err = b.apply(r.class, edit{prologue: appendU2([]byte{load, opInvokeStatic}, r.helper(s.name, "(Ljava/lang/Class;)V"))})
		return err
	}
	return errors.New("it lacks the method that the host watches")
}

// watchSwitches has a class behind the JVM's own MBeans tell the host before it sets anything in the JVM, or runs a command there.
// A change to a colour profile counts as one too.
func (r *rewriter) watchSwitches() error {
	for _, m := range r.methods {
		code := r.find(m.attributes, "Code")
		if code == nil {
			continue
		}
		b, err := parseBody(code.body)
		if err != nil {
			return err
		}
		var e edit
		for _, at := range b.starts[:len(b.starts)-1] {
			if op := b.code[at]; op >= opInvokeVirtual && op <= opInvokeInterface && r.isSwitch(r.owner(b.index(at)), r.referent(b.index(at))) {
				e.insertions = append(e.insertions, insertion{at, appendU2([]byte{opInvokeStatic}, r.helper("changeSwitch", "()V"))})
			}
		}
		if e.insertions == nil {
			continue
		}
		if code.body, err = b.apply(r.class, e); err != nil {
			return err
		}
	}
	return nil
}

// isSwitch reports whether a method is a native one that changes the JVM.
func (r *rewriter) isSwitch(owner string, method signature) bool {
	if r.Name == colourProfile {
		return method.name == "setTagData"
	}
	if owner != r.Name {
		// The class that declares the second uses it only to ask for help texts.
		return strings.HasSuffix(owner, "/Flag") && strings.HasPrefix(method.name, "set") || method.name == "executeDiagnosticCommand"
	}
	return strings.HasPrefix(method.name, "set") && slices.ContainsFunc(r.methods, func(m member) bool {
		return m.flags&accNative != 0 && r.signatureOf(m) == method
	})
}

// helper returns the constant for a static method of the guard class.
func (r *rewriter) helper(name, descriptor string) int {
	if r.helpers[name] == 0 {
		r.helpers[name] = r.addMethod(guardClass, signature{name, descriptor})
	}
	return r.helpers[name]
}
