package python_test

import (
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

// The constructor of a library reads one thing, which the library then shows.
const pyLibrary = `#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/inotify.h>
#include <time.h>
#include <unistd.h>
char value[4096];
__attribute__((constructor)) static void start(void) { BODY; }
`

func TestPythonSeesWhatMachineCodeReads(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "gcc")
	for name, c := range map[string]struct {
		body string
		held bool
	}{
		"variable":  {`char name[] = "xHO"; name[0] = 'W'; strcpy(value, getenv(name))`, true},
		"absence":   {`strcpy(value, getenv("ONLY_a") ? "set" : "unset")`, true},
		"setting":   {`setenv("SET", getenv("WHO"), 1); strcpy(value, getenv("SET"))`, true},
		"directory": {`getcwd(value, sizeof value)`, true},
		"file":      {`FILE *f = fopen("who", "r"); fgets(value, 9, f); fclose(f)`, true},
		"environ":   {`for (char **each = environ; *each; each++) if (!strncmp(*each, "WHO=", 4)) strcpy(value, *each)`, true},
		"dladdr":    {`Dl_info of; dladdr(printf, &of); sprintf(value, "%s %s %d %s", of.dli_fname, of.dli_sname, of.dli_saddr == printf, getenv("WHO"))`, true},
		"writing":   {`FILE *f = fopen("../log", "a"); fputs("x", f); fclose(f); getcwd(value, 4096)`, false},
		"printing":  {`puts(getenv("WHO")); fflush(stdout)`, false},
		"watching":  {`close(inotify_init()); strcpy(value, getenv("WHO"))`, false},
		"clock":     {`strcpy(value, time(0) ? getenv("WHO") : "")`, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPyWorld(t)
			p.Must("gcc", "-shared", "-fPIC", "-w", "-o", "library.so", p.Write("library.c", strings.Replace(pyLibrary, "BODY", c.body, 1)))
			p.install("plain.py", "")
			p.install("later.py", "")
			p.install("foreign.py", "import ctypes\nVALUE = (ctypes.c_char * 4096).in_dll(ctypes.CDLL('"+p.Path("library.so")+"'), 'value').value")
			p.Write("main.py", "import plain, foreign, later, os\nprint(foreign.VALUE, flush=True)\nos.system('echo $SET')\n"+pyReportHeld)
			p.Write("a/who", "a")
			p.Write("b/who", "b")
			view := func(who string, more ...string) pyWorld {
				return p.In(who, append(more, "WHO="+who, "ONLY_"+who+"=")...)
			}
			first := view("a").warmUp("python3", "../main.py")
			if view("b").warm("python3", "../main.py") == first {
				t.Errorf("the callers do not differ: %+v", first)
			}
			view("a", "UNREAD=1", "HELD="+p.Root+"/held").warm("python3", "../main.py")
			if name == "writing" {
				ngtest.Equal(t, p.Read("log"), "xxxxxxxx")
			}
			unread := "UNREAD=2"
			if name == "environ" {
				unread = "UNREAD=1" // It may have read any variable.
			}
			held := view("a", unread).held("python3", "../main.py")
			ngtest.Contains(t, held, "plain")
			ngtest.Equal(t, strings.Contains(held, "later"), c.held)
		})
	}
}

// Wheels go through patchelf, which moves a library's symbols to its end.
func TestPythonSeesWhatAPatchedLibraryReads(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "gcc", "patchelf")
	t.Parallel()
	p := newPyWorld(t)
	source := strings.Replace(pyLibrary, "BODY", `strcpy(value, getenv("WHO"))`, 1) + "const char filler[20 << 20] = {1};\n"
	p.Must("gcc", "-shared", "-fPIC", "-o", "library.so", p.Write("library.c", source))
	p.Must("patchelf", "--set-rpath", "$ORIGIN/../"+strings.Repeat("long", 500), "library.so")
	p.install("foreign.py", "import ctypes\nVALUE = (ctypes.c_char * 9).in_dll(ctypes.CDLL('"+p.Path("library.so")+"'), 'value').value")
	p.Write("main.py", "import foreign\nprint(foreign.VALUE.decode())\n")
	for _, who := range []string{"a", "b"} {
		ngtest.Equal(t, p.In(".", "WHO="+who).warmUp("python3", "main.py").Stdout, who+"\n")
	}
}
