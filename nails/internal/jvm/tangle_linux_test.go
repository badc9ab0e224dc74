package jvm_test

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

// A tangle is a generated program whose static initialisers use each other in every way, in cycles too.
// Its types are nested in one class: interfaces first, then classes, then an enum.
type tangle struct {
	*rand.Rand
	name string
	// parents has the supertypes of each type.
	parents [tangleTypes][]int
}

const tangleInterfaces, tangleEnum, tangleTypes = 3, 9, 10

// owner returns a type that has, or inherits, the field of the given one.
func (g *tangle) owner(declarer int) int {
	for heir := declarer + 1; heir < tangleTypes; heir++ {
		for _, parent := range g.parents[heir] {
			if parent == declarer && g.IntN(2) == 0 {
				return g.owner(heir)
			}
		}
	}
	return declarer
}

// use returns an expression of type Object that may initialise some type.
func (g *tangle) use() string {
	some, class := g.IntN(tangleTypes), tangleInterfaces+g.IntN(tangleEnum-tangleInterfaces)
	uses := []string{
		fmt.Sprintf("T%d.f%d", g.owner(some), some),
		fmt.Sprintf("T%d.f%d", g.owner(some), some),
		fmt.Sprintf("T%d.count%d++", g.owner(class), class),
		fmt.Sprintf("T%d.m%d()", g.owner(class), class),
		fmt.Sprintf("new T%d(Tangles.say(\"argument\")).own()", class),
		fmt.Sprintf("Tangles.get(T%d::m%d)", class, class),
		fmt.Sprintf("Tangles.get(() -> Class.forName(\"%s$T%d\"))", g.name, some),
		fmt.Sprintf("Tangles.get(() -> T%d.class.getField(\"f%d\").get(null))", some, some),
		fmt.Sprintf("Tangles.get(() -> T%d.class.getMethod(\"m%d\").invoke(null))", class, class),
		fmt.Sprintf("Tangles.get(() -> T%d.valueOf(\"B\").note)", tangleEnum),
		fmt.Sprintf("Tangles.get(() -> T%d.f%d)", some, some),
		fmt.Sprintf("Tangles.failIn(%d)", g.IntN(12)),
	}
	return uses[g.IntN(len(uses))]
}

// value returns an expression that tells when it is computed, and from what.
func (g *tangle) value(label string) string {
	parts := []string{fmt.Sprintf("Tangles.say(%q)", label)}
	for range g.IntN(3) {
		parts = append(parts, `" " + (`+g.use()+")")
	}
	return "Tangles.say(" + strings.Join(parts, " + ") + ")"
}

func (g *tangle) source() string {
	for i := 1; i < tangleEnum; i++ {
		if i > tangleInterfaces && g.IntN(2) == 0 {
			g.parents[i] = append(g.parents[i], tangleInterfaces+g.IntN(i-tangleInterfaces))
		}
		if g.IntN(2) == 0 {
			g.parents[i] = append(g.parents[i], g.IntN(min(i, tangleInterfaces)))
		}
	}
	text := "public class " + g.name + " {\n"
	for i := range tangleTypes {
		text += g.declare(i) + "\n"
	}
	text += "public static Object step(int which) { switch (which) {\n"
	for i := range 20 {
		text += fmt.Sprintf("case %d: return %s;\n", i, g.use())
	}
	return text + "default: return null; } } }"
}

func (g *tangle) declare(i int) string {
	head := fmt.Sprintf("T%d", i)
	for _, parent := range g.parents[i] {
		if parent < tangleInterfaces && i >= tangleInterfaces {
			head += fmt.Sprintf(" implements T%d", parent)
		} else {
			head += fmt.Sprintf(" extends T%d", parent)
		}
	}
	field := fmt.Sprintf("public static final String f%d = %s;", i, g.value("T"+strconv.Itoa(i)))
	switch {
	case i < tangleInterfaces:
		return fmt.Sprintf("public interface %s { %s %s }", head, field, []string{"", fmt.Sprintf("default void d%d() {}", i)}[g.IntN(2)])
	case i == tangleEnum && strings.Contains(field, fmt.Sprintf("T%d.f%[1]d", i)):
		return g.declare(i) // The compiler refuses that in an enum.
	case i == tangleEnum:
		return fmt.Sprintf("public enum %s { A, B; final String note = Tangles.say(name()); %s }", head, field)
	}
	if g.IntN(4) == 0 { // This one has no initialiser.
		field = fmt.Sprintf("public static String f%d;", i)
	}
	return fmt.Sprintf("public static class %s { static int count%[2]d; %[3]s T%[2]d() {} T%[2]d(String argument) {} "+
		"public static Object m%[2]d() { return f%[2]d + count%[2]d++; } Object own() { return f%[2]d; } }", head, i, field)
}

// tanglesMain takes a seed, which decides the steps of each program, and which initialisers fail.
const tanglesMain = `static int seed;
	static String say(String text) { System.out.println(text); return text; }
	static Object failIn(int n) { return 1 / (seed % 12 - n); }
	static Object get(java.util.concurrent.Callable<?> action) {
		try { return action.call(); } catch (Throwable e) { return e + " of " + e.getCause(); } }
	public static void main(String[] args) throws Exception {
		var random = new java.util.Random(seed = Integer.parseInt(args[0]));
		for (int i = 0; i < COUNT; i++) {
			var step = Class.forName("Tangle" + i).getMethod("step", int.class);
			for (int n = 0; n < 8; n++) say(i + ": " + get(() -> step.invoke(null, random.nextInt(20)))); } }`

func TestJavaTangledInitialisersRunAsCold(t *testing.T) {
	ngtest.Slow(t)
	const programs = 30
	onEachJDK(t, func(t *testing.T, w *javaWorld) {
		var sources []string
		for i := range programs {
			g := &tangle{Rand: rand.New(rand.NewPCG(uint64(w.release), uint64(i))), name: "Tangle" + strconv.Itoa(i)}
			sources = append(sources, w.Write("src/"+g.name+".java", g.source()))
		}
		w.javac("classes", "Tangles", strings.ReplaceAll(tanglesMain, "COUNT", strconv.Itoa(programs)),
			append(sources, "-XDstringConcat=inline")...)
		w.prime("java", "-cp", "classes", "Tangles", "0")
		var all string
		for seed := range 6 {
			words := []string{"java", "-cp", "classes", "Tangles", strconv.Itoa(seed)}
			want, got := strings.Split(w.Must("java", words[1:]...), "\n"), strings.Split(w.warm("", words...).Stdout, "\n")
			for i, line := range want {
				if i >= len(got) || got[i] != line {
					t.Fatalf("seed %d: after %q\nbare %q\nwarm %q", seed, want[max(0, i-5):i], line, got[i:min(i+1, len(got))])
				}
			}
			all += strings.Join(want, "\n")
		}
		// The programs reach the hard cases: a cycle shows a field before it is set, and initialisers fail.
		ngtest.Contains(t, all, " null", "ExceptionInInitializerError", "Could not initialize class")
		ngtest.Equal(t, ngtest.NotWarm(w.Counts("java")), 1)
	})
}
