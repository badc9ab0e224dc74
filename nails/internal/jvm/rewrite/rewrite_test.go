package rewrite

import (
	"archive/zip"
	"bytes"
	"io/fs"
	"slices"
	"strings"
	"testing"
)

// sample returns a class with a final static field, and an initialiser that has the given code.
func sample(code func(field, other int) []byte) []byte {
	c := &class{version: []byte{0, 0, 0, 49}, constants: make([]constant, 1)}
	this := c.addMethod("Sample", signature{"field", "I"})
	c.this, c.super = c.at(this).first, c.at(c.addMethod("java/lang/Object", signature{"<init>", "()V"})).first
	c.fields = []member{{accStatic | accFinal, c.addText("field"), c.addText("I"), nil}}
	instructions := code(this, c.addMethod("Other", signature{"field", "I"}))
	attributes := []attribute{{c.addText("Code"), appendU2(append(appendU4(appendU2(nil, 1, 0), len(instructions)), instructions...), 0, 0)}}
	c.methods = []member{{accStatic, c.addText(initialiser), c.addText("()V"), attributes}}
	return c.encode(0)
}

// copies returns code that copies the other class's field to its own, each time after a jump.
func copies(times int) func(field, other int) []byte {
	return func(field, other int) []byte {
		const opGoto = 0xa7
		one := appendU2(append(appendU2([]byte{opGoto, 0, 3, opGetStatic}, other), opPutStatic), field)
		return append(bytes.Repeat(one, times), opReturn)
	}
}

func TestRewrite(t *testing.T) {
	result, err := Rewrite(sample(copies(2)), Lasting)
	if err != nil || len(result.Sites) != 2 || !slices.Equal(result.Fields, []Field{{"field", 'I'}}) || result.Inexact != "" {
		t.Fatalf("%+v, %v", result, err)
	}
	for i, want := range []Site{{SiteClass, "Sample", "", result.Sites[0].Offset}, {SiteField, "Other", "field.I", result.Sites[1].Offset}} {
		if result.Sites[i] != want || string(result.File[want.Offset-1:][:5]) != "\x03\x00\x00\x00\x00" {
			t.Errorf("got %+v, want %+v at the place of an integer", result.Sites[i], want)
		}
	}
	if result, err = Rewrite(sample(copies(7000)), Lasting); err != nil || !strings.Contains(result.Inexact, "no room") {
		t.Errorf("%q, %v", result.Inexact, err)
	}
}

func TestAssignmentsOfProperties(t *testing.T) {
	const pop = 0x57
	c, _ := parse(sample(copies(0)))
	text := func(s string) []byte {
		index := c.addText(s)
		return []byte{opLdc, byte(c.add(constant{tag: tagString, first: index}, appendU2(nil, index)))}
	}
	call := func(name string) []byte {
		return appendU2([]byte{opInvokeStatic}, c.addMethod("java/lang/System", signature{name, "()Ljava/lang/String;"}))
	}
	set, get := append(call("setProperty"), pop), call("getProperty")
	(&rewriter{class: c}).addStaticMethod(0, "main", slices.Concat(
		text("only.read"), get, []byte{pop},
		text("constant"), text("value"), set,
		text("computed"), text("source"), get, set,
		[]byte{opAload0}, text("nameless"), set, []byte{opReturn},
	))
	result, err := Rewrite(c.encode(0), Passing)
	if want := []string{"constant=value", "computed"}; err != nil || !slices.Equal(result.Assignments, want) {
		t.Errorf("got %q, %v; want %q", result.Assignments, err, want)
	}
}

// FuzzRewrite checks that no input breaks the server, and that a class keeps its members and its instructions.
func FuzzRewrite(f *testing.F) {
	f.Add(sample(copies(2)), true)
	f.Add(sample(func(_, other int) []byte {
		table := slices.Concat([]byte{opTableSwitch}, appendU2(nil, 0, 17, 0, 1, 0, 1, 0, 17))
		return append(slices.Concat(appendU2([]byte{opGetStatic}, other), table), opReturn)
	}), false)
	if jar, err := zip.OpenReader("/usr/share/java/Saxon-HE.jar"); err == nil {
		defer jar.Close()
		names, _ := fs.Glob(jar, "net/sf/saxon/z/*.class")
		for i, name := range names {
			file, _ := fs.ReadFile(jar, name)
			f.Add(file, i%2 == 0)
		}
	}
	f.Fuzz(func(t *testing.T, file []byte, lasting bool) {
		mode := Passing
		if lasting {
			mode = Lasting
		}
		_, _ = Rewrite(slices.Clone(file), Watched)
		result, err := Rewrite(slices.Clone(file), mode)
		if result.encode(); err != nil {
			return
		}
		before, _ := parse(file)
		after, err := parse(result.File)
		if err != nil || len(after.fields) != len(before.fields) || len(after.methods) > len(before.methods)+1 {
			t.Fatalf("the members have changed: %v", err)
		}
		for i, m := range before.methods {
			if code := before.find(m.attributes, "Code"); code != nil {
				old, _ := parseBody(code.body)
				next, err := parseBody(after.find(after.methods[i].attributes, "Code").body)
				if err != nil || !isSubsequence(opcodes(old), opcodes(next)) {
					t.Fatalf("the code of method %d has changed: %v", i, err)
				}
			}
		}
	})
}

func opcodes(b *body) (ops []byte) {
	for _, at := range b.starts[:len(b.starts)-1] {
		ops = append(ops, b.code[at])
	}
	return ops
}

func isSubsequence(part, whole []byte) bool {
	for _, op := range whole {
		if len(part) > 0 && part[0] == op {
			part = part[1:]
		}
	}
	return len(part) == 0
}
