package rewrite

import (
	"slices"
	"strings"
)

// The JVM links each invokedynamic instruction and each computed constant once, so those are static state too.

const (
	lambdaFactory = "java/lang/invoke/LambdaMetafactory"
	concatFactory = "java/lang/invoke/StringConcatFactory"
	// The kinds of method handles.
	refGetStatic, refPutStatic, refInvokeStatic = 2, 4, 6
)

// bootstraps returns the entries of the BootstrapMethods attribute: a method handle, and its arguments.
func (r *rewriter) bootstraps() [][]int {
	if a := r.find(r.attributes, "BootstrapMethods"); a != nil && r.entries == nil {
		in := &reader{data: a.body}
		r.entries = [][]int{}
		for n := in.u2(); n > 0 && !in.short; n-- {
			entry := []int{in.u2()}
			for count := in.u2(); count > 0 && !in.short; count-- {
				entry = append(entry, in.u2())
			}
			r.entries = append(r.entries, entry)
		}
	}
	return r.entries
}

func (r *rewriter) bootstrapOwner(number int) string {
	if number >= len(r.bootstraps()) {
		return ""
	}
	return r.owner(r.at(r.bootstraps()[number][0]).second)
}

// holdsNoState reports whether the call sites of a bootstrap entry depend on nothing but classes.
func (r *rewriter) holdsNoState(number int) bool {
	switch entry := r.bootstraps()[number]; r.bootstrapOwner(number) {
	case lambdaFactory, concatFactory, "java/lang/runtime/ObjectMethods":
		return true
	case "java/lang/runtime/SwitchBootstraps":
		// A switch keeps the enum constants that its labels stand for.
		return r.referent(r.at(entry[0]).second).name == "typeSwitch" &&
			!slices.ContainsFunc(entry, func(index int) bool { return r.at(index).tag == tagDynamic })
	default:
		return false
	}
}

// relinkCallSites hands the other call sites to the host, which links them anew in each call.
func (r *rewriter) relinkCallSites() error {
	relinked := map[int]bool{}
	for index, k := range r.constants {
		switch {
		case k.tag == tagMethodHandle && (k.first == refGetStatic || k.first == refPutStatic):
			r.Inexact = "one of its constants is a handle of a static field"
		case k.tag == tagDynamic && !isDescription(r.referent(index).descriptor):
			r.Inexact = "one of its constants is computed"
		case k.tag == tagInvokeDynamic && k.first >= len(r.bootstraps()):
			return errMalformed
		case k.tag == tagInvokeDynamic && !r.holdsNoState(k.first):
			relinked[k.first] = true
		}
	}
	if len(relinked) == 0 {
		return nil
	}
	link := r.helper("link", "(Ljava/lang/invoke/MethodHandles$Lookup;Ljava/lang/String;Ljava/lang/invoke/MethodType;"+
		"Ljava/lang/invoke/MethodHandle;[Ljava/lang/Object;)Ljava/lang/invoke/CallSite;")
	handle := r.add(constant{tag: tagMethodHandle, first: refInvokeStatic, second: link}, appendU2([]byte{refInvokeStatic}, link))
	table := appendU2(nil, len(r.bootstraps()))
	for number, entry := range r.bootstraps() {
		if relinked[number] {
			entry = slices.Concat([]int{handle}, entry)
		}
		table = appendU2(appendU2(table, entry[0], len(entry)-1), entry[1:]...)
	}
	r.find(r.attributes, "BootstrapMethods").body = table
	return nil
}

// isDescription reports whether a type's values only name things, as the labels of a switch do.
func isDescription(descriptor string) bool {
	return strings.HasPrefix(descriptor, "Ljava/lang/constant/") || descriptor == "Ljava/lang/Enum$EnumDesc;" ||
		descriptor == "Ljava/lang/Class;"
}
