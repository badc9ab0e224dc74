package applets_test

import (
	"testing"

	"nailgun/internal/ngtest"
)

func TestActivationKeepsLinksFirst(t *testing.T) {
	ngtest.Slow(t)
	ngtest.NeedSandbox(t)
	ngtest.Need(t, "python3", "zsh", "fish")
	w := ngtest.NewUserWorld(t)
	w.Setenv("XDG_DATA_HOME", w.Root+"/home/it's data")
	w.ServePerUser()
	w.Must("python3", "-m", "venv", "--without-pip", "venv")
	w.Write("venv/bin/show", "#!/bin/sh\necho from the venv; cat ../secret\n")
	w.Write("../secret", "hidden\n")
	w.Must("nailgun", "add", "show", "--bin-dir", "elsewhere", "--ro", ".", "--ro", "/usr")
	ngtest.Contains(t, w.Run("nailgun", "link", "make", "true").Stderr, "nailgun activate")
	for shell, lines := range map[string]string{
		"bash": `trap ': $((seen=1)) "$_"' DEBUG; eval "$(nailgun activate bash)"; eval "$(nailgun activate bash)"; seen=; false word; echo $? $_ $seen
			. venv/bin/activate && show`,
		"zsh":  `eval "$(nailgun activate zsh)"; false word; echo $? $_ 1; . venv/bin/activate && show`,
		"fish": `nailgun activate fish | source; echo 1 word 1; source venv/bin/activate.fish && show`,
	} {
		got := w.Run(shell, "-c", lines)
		if got.Stdout != "1 word 1\nfrom the venv\n" || got.Code != 1 {
			t.Errorf("%s: %+v", shell, got)
		}
	}
	w.Must("bash", "-c", `eval "$(nailgun activate bash)"; env true`)
	ngtest.Equal(t, w.Counts("true").Started, 1)

	for _, name := range []string{"show", "make", "true"} {
		w.Must("nailgun", "remove", name)
	}
	ngtest.Equal(t, w.Must("find", "elsewhere", w.Getenv("XDG_DATA_HOME"), "-type", "l"), "")
}

func TestLinkedPythonFindsItsEnvironment(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "python3")
	w := ngtest.NewUserWorld(t)
	w.ServePerUser()
	w.Must("python3", "-m", "venv", "--without-pip", "venv")
	w.Write("show", "#!/usr/bin/env python3\nimport sys\nprint(sys.prefix, sys.executable)\n")
	w.Must("nailgun", "link", "python3")
	for _, line := range []string{"python3 show", "python3 show", "./show", "ng ./show", "ng ./show", "NAILGUN_OFF=1 python3 show"} {
		got := w.Must("bash", "-c", `eval "$(nailgun activate bash)"; . venv/bin/activate; `+line)
		ngtest.Equal(t, got, w.Path("venv")+" "+w.Path("venv/bin/python3")+"\n")
	}
}

func TestSwitchedOffEveryCallIsBare(t *testing.T) {
	ngtest.NeedSandbox(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	given := ngtest.NewUserWorld(t).In(".", "NAILGUN_OFF=1")
	w := given.In(".").WithoutAddress()
	w.Define("show", "command = ['cat']\nro = ['granted']\n")
	for _, view := range []*ngtest.World{w, given} {
		ngtest.Equal(t, view.Must("sh", "-c", "echo $$ >outer; exec ng sh -c 'echo $$'"), view.Read("outer"))
		ngtest.Equal(t, view.Must("ng", "show", w.Write("granted", "shown")), "shown")
		ngtest.Fails(t, view.Run("ng", "show", w.Write("secret", "hidden")), 1, "No such file")
	}
	ngtest.Fails(t, w.Run("ng", "ng-alias"), 230, "NAILGUN_OFF")
	ngtest.Equal(t, len(w.StartedServers()), 0)
}
