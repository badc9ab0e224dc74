package applets_test

import (
	"regexp"
	"strings"
	"testing"

	"nailgun/internal/ngtest"
)

// installedWorld returns the world of an ordinary user who has only an installed copy of nailgun on PATH.
func installedWorld(t *testing.T) *ngtest.World {
	ngtest.Need(t, "black", "make", "bash")
	ngtest.NeedSandbox(t)
	w := ngtest.NewUserWorld(t).WithoutAddress()
	w.Must("nailgun", "install")
	w.Setenv("PATH", w.Getenv("HOME")+"/.local/bin:"+ngtest.SystemPath)
	return w
}

// blocks returns the lines of all of a page's blocks of code in a language.
func blocks(w *ngtest.World, page, language string) (lines string) {
	for _, match := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(w.Read(ngtest.Source(page)), -1) {
		lines += match[1]
	}
	return lines
}

func TestGettingStartedWorksAsWritten(t *testing.T) {
	ngtest.Slow(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := installedWorld(t)
	got := w.Run("bash", "-ec", blocks(w, "docs/getting-started.md", "sh"))
	if got.Code != 0 {
		t.Fatalf("%+v", got)
	}
	ngtest.Contains(t, got.Stderr, "nailgun: black: cold, ", "[first call]", "would be left unchanged")
	ngtest.Contains(t, got.Stdout, "WORKER", "speed-up", "1 a.py")
	ngtest.Equal(t, w.Read("a.py"), "print(\"hi\")\n")
}

func TestTranscriptInTheReadmeWorksAsWritten(t *testing.T) {
	ngtest.Slow(t)
	if !ngtest.InOwnNetwork(t) {
		return
	}
	w := installedWorld(t)
	w.Write("a.py", "print(1)\n")
	w.Write("Makefile", "check:\n\tblack -q --check a.py\n")
	var commands string
	for line := range strings.Lines(blocks(w, "README.md", "console")) {
		if command, isTyped := strings.CutPrefix(line, "$ "); isTyped {
			commands += command
		}
	}
	ngtest.Contains(t, commands, "ng black", "nailgun status", "ng make", "fsbroker run")
	ngtest.Contains(t, w.Must("bash", "-ec", commands), "WORKER", "No such file")
}

func TestExplainSaysHowEachToolRan(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "python3", "make")
	w := ngtest.NewWorld(t)
	w.ServePerUser("--worker-idle", "3s")
	w.Write("a.py", "print(1)")
	w.Write("Makefile", "all:\n\t@python3 a.py\n")
	ngtest.Equal(t, w.Run("ng", "python3", "a.py"), ngtest.Result{Stdout: "1\n"})
	w.Setenv("NAILGUN_EXPLAIN", "1")
	expect := func(pattern, line string) {
		t.Helper()
		wanted := regexp.MustCompile("^nailgun: " + pattern + "\n$")
		ngtest.Eventually(t, line+" says "+pattern, func() bool {
			got := w.Run("sh", "-c", line)
			ngtest.Equal(t, strings.Count(got.Stderr, "\n"), 1)
			return wanted.MatchString(got.Stderr) || t.Failed()
		})
	}
	expect(`python3: warm, \d+ ms`, "ng python3 a.py")
	expect(`python3: in a new worker, \d+ ms \[other settings\] .*`, "ng python3 a.py 2>/dev/null; TZ=Etc/$$ ng python3 a.py")
	expect(`a.py: warm, \d+ ms`, "ng make")
	expect(`python3: cold, \d+ ms \[not supported\] .*"-X dev"; .*`, "ng python3 -X dev a.py")
	for range 10 { // The line of a program that runs in ng's place comes before its caller goes on.
		w.Must("sh", "-c", "ng python3 -V >log 2>&1; echo next >>log")
		if !regexp.MustCompile(`^Python .*\nnailgun: python3: cold, \d+ ms .*\nnext\n$`).MatchString(w.Read("log")) {
			t.Fatal(w.Read("log"))
		}
	}
	expect(`true: cold \[no tool\] .*`, "ng true")
	ngtest.Eventually(t, "the workers have ended", func() bool { return len(w.Status().Workers) == 0 })
	ngtest.Contains(t, w.Run("ng", "python3", "a.py").Stderr, "[idle]")
	if counts := w.Counts("python3"); counts.New == 0 || counts.Warm+counts.New+counts.Cold != counts.Started {
		t.Errorf("%+v", counts)
	}
}

func TestExplainNamesABriefToolBeneathAWarmOne(t *testing.T) {
	ngtest.Slow(t)
	ngtest.Need(t, "python3")
	w := ngtest.NewWorld(t)
	w.ServePerUser()
	w.Write("a.py", "import subprocess, sys\nif sys.argv[1:]:\n    subprocess.run([sys.executable, '-V'])")
	w.Setenv("NAILGUN_EXPLAIN", "1")
	ngtest.Eventually(t, "the tool is warm", func() bool { return strings.Contains(w.Run("ng", "python3", "a.py").Stderr, ": warm") })
	got := w.Run("ng", "python3", "a.py", "with a child")
	ngtest.Equal(t, strings.Count(got.Stderr, "nailgun: "), 2)
}
