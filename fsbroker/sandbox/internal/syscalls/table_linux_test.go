package syscalls_test

import (
	"encoding/binary"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"testing"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"nailgun/fsbroker/sandbox/internal/brokered"
	"nailgun/fsbroker/sandbox/internal/mounts"
	"nailgun/fsbroker/sandbox/internal/seccomp"
	"nailgun/fsbroker/sandbox/internal/supervisor"
	"nailgun/fsbroker/sandbox/internal/syscalls"
)

// An engine is one column of the table, with the filter and the handlers that really serve it.
type engine struct {
	name     string
	rule     func(syscalls.Call) seccomp.Rule
	filter   func(syscalls.Options) seccomp.Filter
	handlers brokered.Handlers
}

func engines() []engine {
	return []engine{
		{"supervisor", func(c syscalls.Call) seccomp.Rule { return c.Supervisor }, syscalls.SupervisorFilter, new(supervisor.Engine).Parts().Handlers},
		{"mounts", func(c syscalls.Call) seccomp.Rule { return c.Mounts }, syscalls.MountsFilter, new(mounts.Engine).Parts().Handlers},
	}
}

// allOptions returns every combination of up to three options, including any that are added later, and all of them together. No case of a rule depends on more.
func allOptions() []syscalls.Options {
	all, counts := []syscalls.Options{{}}, []int{0}
	var every syscalls.Options
	for _, field := range reflect.VisibleFields(reflect.TypeFor[syscalls.Options]()) {
		if field.Anonymous {
			continue
		}
		reflect.ValueOf(&every).Elem().FieldByIndex(field.Index).SetBool(true)
		for i, options := range all {
			if counts[i] < 3 {
				reflect.ValueOf(&options).Elem().FieldByIndex(field.Index).SetBool(true)
				all, counts = append(all, options), append(counts, counts[i]+1)
			}
		}
	}
	return append(all, every)
}

// A machine runs a filter as the kernel does.
type machine struct {
	t  *testing.T
	vm *bpf.VM
}

func newMachine(t *testing.T, filter seccomp.Filter) machine {
	program := make([]bpf.Instruction, len(filter))
	for i, word := range filter {
		program[i] = bpf.RawInstruction{Op: word.Code, Jt: word.Jt, Jf: word.Jf, K: word.K}.Disassemble()
	}
	vm, err := bpf.NewVM(program)
	if err != nil {
		t.Fatal(err)
	}
	return machine{t, vm}
}

// verdict fills the upper halves of the arguments with ones, which the kernel would ignore and so must the filter.
func (m machine) verdict(arch, number uint32, args [6]uint32) seccomp.Verdict {
	words := []uint32{number, arch, 0, 0}
	for _, arg := range args {
		words = append(words, arg, 1<<32-1)
	}
	data := make([]byte, 0, 64)
	for _, word := range words {
		data = binary.BigEndian.AppendUint32(data, word) // package bpf is made for packets
	}
	verdict, err := m.vm.Run(data)
	if err != nil {
		m.t.Fatal(err)
	}
	return seccomp.Verdict(verdict)
}

// read gives the verdict that a rule states.
func read(rule seccomp.Rule, args [6]uint32) seccomp.Verdict {
	fails := func(test seccomp.Test) bool {
		return slices.Contains(test.Values, args[test.Arg]&test.Mask) == test.Negated
	}
	for _, c := range rule {
		if !slices.ContainsFunc(c.Tests, fails) {
			return c.Verdict
		}
	}
	return seccomp.Allow
}

// samples returns every combination of arguments that pass and fail the tests of a rule.
func samples(rule seccomp.Rule) [][6]uint32 {
	var values [6][]uint32
	for _, c := range rule {
		for _, test := range c.Tests {
			for _, value := range test.Values {
				values[test.Arg] = append(values[test.Arg], value, value+1, value|^test.Mask, test.Mask, test.Mask&-test.Mask)
			}
		}
	}
	all := [][6]uint32{{}}
	for arg := range values {
		slices.Sort(values[arg])
		before := all
		for _, value := range slices.Compact(values[arg]) {
			for _, args := range before {
				args[arg] = value
				all = append(all, args)
			}
		}
	}
	return all
}

func TestFiltersDoWhatTheTableSays(t *testing.T) {
	for _, e := range engines() {
		checked := map[string]bool{} // options for one engine leave the other's column as it is
		for _, options := range allOptions() {
			var rules [syscalls.Newest + 1]seccomp.Rule
			var names [syscalls.Newest + 1]string
			for _, call := range syscalls.Table(options) {
				rules[call.Number], names[call.Number] = e.rule(call), call.Name
			}
			filter := e.filter(options)
			key := fmt.Sprint(rules, filter)
			if checked[key] {
				continue
			}
			checked[key] = true
			m := newMachine(t, filter)
			for number, rule := range rules {
				for _, args := range samples(rule) {
					if got, want := m.verdict(syscalls.Arch, uint32(number), args), read(rule, args); got != want {
						t.Fatalf("%s with %+v, call %d %s%#x: got %#x, want %#x", e.name, options, number, names[number], args, got, want)
					}
				}
			}
		}
	}
}

func TestEveryCallThatIsHandedOverHasAHandler(t *testing.T) {
	for _, e := range engines() {
		for _, options := range allOptions() {
			for _, call := range syscalls.Table(options) {
				handedOver := slices.ContainsFunc(e.rule(call), func(c seccomp.Case) bool { return c.Verdict == seccomp.HandOver })
				if handedOver && e.handlers[call.Form.Operation] == nil {
					t.Fatalf("%s with %+v has no handler for %s", e.name, options, call.Name)
				}
			}
		}
	}
}

func TestNoCallHasTwoRows(t *testing.T) {
	numbers, names := map[uint32]bool{}, map[string]bool{}
	for _, call := range syscalls.Table(syscalls.Options{}) {
		if numbers[call.Number] || names[call.Name] || call.Number > syscalls.Newest {
			t.Errorf("call %d, %s, is repeated or too new", call.Number, call.Name)
		}
		numbers[call.Number], names[call.Name] = true, true
	}
}

// These verdicts are written out a second time, since the threat model rests on them whatever the options are.
func TestVerdictsThatNoOptionChanges(t *testing.T) {
	const x32 = 1 << 30
	for _, e := range engines() {
		for _, options := range allOptions() {
			m := newMachine(t, e.filter(options))
			if got := m.verdict(unix.AUDIT_ARCH_I386, unix.SYS_READ, [6]uint32{}); got != seccomp.Kill {
				t.Fatalf("%s with %+v gives another architecture %#x", e.name, options, got)
			}
			for _, c := range []struct {
				number uint32
				args   [6]uint32
				want   seccomp.Verdict
			}{
				{unix.SYS_READ, [6]uint32{}, seccomp.Allow},
				{syscalls.Newest + 1, [6]uint32{}, seccomp.Refuse(unix.ENOSYS)},
				{x32 | unix.SYS_READ, [6]uint32{}, seccomp.Refuse(unix.ENOSYS)},
				{unix.SYS_IO_URING_SETUP, [6]uint32{}, seccomp.Refuse(unix.ENOSYS)},
				{unix.SYS_MOUNT, [6]uint32{}, seccomp.Refuse(unix.EPERM)},
				{unix.SYS_CLONE, [6]uint32{unix.CLONE_NEWUSER | unix.CLONE_VM}, seccomp.Refuse(unix.EPERM)},
				{unix.SYS_IOCTL, [6]uint32{0, unix.TIOCSTI}, seccomp.Refuse(unix.EPERM)},
				{unix.SYS_SOCKET, [6]uint32{unix.AF_UNIX, unix.SOCK_DGRAM | unix.SOCK_CLOEXEC}, seccomp.Refuse(unix.EACCES)},
				{unix.SYS_CONNECT, [6]uint32{}, seccomp.HandOver},
				{unix.SYS_FCHMOD, [6]uint32{0, 0o4755}, seccomp.HandOver},
				{unix.SYS_OPENAT, [6]uint32{0, 0, unix.O_CREAT | unix.O_EXCL, 0o2755}, seccomp.HandOver},
			} {
				if got := m.verdict(syscalls.Arch, c.number, c.args); got != c.want {
					t.Fatalf("%s with %+v, call %d%#x: got %#x, want %#x", e.name, options, c.number, c.args, got, c.want)
				}
			}
		}
	}
}

func TestFormsArrangeArguments(t *testing.T) {
	cwd := int64(unix.AT_FDCWD)
	want := map[string]syscalls.Args{
		"openat":    {10, 11, 12, 13, 14, 15},
		"faccessat": {10, 11, 12},
		"lsetxattr": {uint64(cwd), 10, unix.AT_SYMLINK_NOFOLLOW, 11, 12, 13, 14},
	}
	got := map[string]syscalls.Args{}
	for _, call := range syscalls.Table(syscalls.Options{}) {
		if _, wanted := want[call.Name]; wanted {
			got[call.Name] = call.Form.Arrange([6]uint64{10, 11, 12, 13, 14, 15})
		}
	}
	if !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
