// Package keys reads the keys of a nail's definition off the struct that holds it, so that each is declared once:
// as a field of nails.Definition, with these tags. Its TOML, the flags of "nailgun add", "nailgun list", the manual's
// table, whether the nail is confined and which calls share a worker all follow from there.
//
//	name         the flag, without dashes; the key is the same with underscores
//	placeholder  what an item of a list stands for; a list of PATH may not be empty
//	help         one text for the flag and the manual
//	unconfined   the key does not by itself confine the nail. Without this tag it does, so that a slip fails closed
//	anyworker    calls may share a worker whatever the key says. Without this tag they do not
//
// The other tags are kong's. A field is a bool or a list of strings. Start at [Of].
package keys

import (
	"reflect"
	"strings"
	"sync"
)

// A Key is one key of a definition, with the place of its value.
type Key struct {
	declaration
	// Exactly one of these is set.
	Switch *bool
	List   *[]string
}

type declaration struct {
	// Name is the key in TOML and JSON. Flag is that of "nailgun add", or "" for the key that it takes as its arguments.
	Name, Flag        string
	Placeholder, Help string
	// Confines says that a nail which sets the key runs in the sandbox.
	Confines bool
	// ShapesWorker says that calls share a worker only if the key has the same value.
	ShapesWorker bool
}

// declarations holds a []declaration for each reflect.Type, since every call asks whether its nail is confined.
var declarations sync.Map

func declarationsOf(definition reflect.Type) (all []declaration) {
	if known, ok := declarations.Load(definition); ok {
		return known.([]declaration)
	}
	for field := range definition.Fields() {
		has := func(tag string) bool {
			_, found := field.Tag.Lookup(tag)
			return found
		}
		name := field.Tag.Get("name")
		declared := declaration{
			Name: strings.ReplaceAll(name, "-", "_"), Placeholder: field.Tag.Get("placeholder"), Help: field.Tag.Get("help"),
			Confines: !has("unconfined"), ShapesWorker: !has("anyworker"),
		}
		if !has("arg") {
			declared.Flag = "--" + name
		}
		all = append(all, declared)
	}
	declarations.Store(definition, all)
	return all
}

// Of returns the keys of a definition, given a pointer to it.
func Of(definition any) []Key {
	value := reflect.ValueOf(definition).Elem()
	all := make([]Key, value.NumField())
	for i, declared := range declarationsOf(value.Type()) {
		place := value.Field(i).Addr().Interface()
		all[i].declaration = declared
		all[i].Switch, _ = place.(*bool)
		all[i].List, _ = place.(*[]string)
	}
	return all
}

// IsSet reports whether the definition gives the key a value.
func (k Key) IsSet() bool {
	if k.Switch != nil {
		return *k.Switch
	}
	return len(*k.List) > 0
}

// HoldsPaths reports whether the key is a list of paths.
func (k Key) HoldsPaths() bool { return k.Placeholder == "PATH" }

// Words returns the flags of "nailgun add" that give the key its value.
func (k Key) Words() (words []string) {
	switch {
	case k.Flag == "" || !k.IsSet():
	case k.Switch != nil:
		words = []string{k.Flag}
	default:
		for _, item := range *k.List {
			words = append(words, k.Flag, item)
		}
	}
	return words
}
