package applets

import (
	"os"
	"strings"
	"testing"
)

func TestSizes(t *testing.T) {
	for text, want := range map[string]string{
		"300M": "300M", "2G": "2G", "512": "512M", "0": "0M", "1.5g": "1536M", "2 GiB": "2G", "300mb": "300M", "512K": "0.5M", "1T": "1024G",
		"": "", "G": "", "-1": "", "1e3": "", "2X": "", "300B": "", "1,5G": "", "NaN": "", "inf": "", "1MM": "", "99999999999T": "",
	} {
		var parsed size
		got := ""
		if parsed.UnmarshalText([]byte(text)) == nil {
			got = parsed.String()
		}
		if got != want {
			t.Errorf("%q gives %q, want %q", text, got, want)
		}
	}
}

func useSettings(t *testing.T, text string) {
	dir := t.TempDir()
	t.Setenv("XDG_CONFIG_HOME", dir)
	if os.Mkdir(dir+"/nailgun", 0o700) != nil || os.WriteFile(dir+"/nailgun/settings.toml", []byte(text), 0o600) != nil {
		t.Fatal("cannot set up")
	}
}

func TestAFlagOverridesItsVariableAndThatTheFile(t *testing.T) {
	useSettings(t, "\ufeffmemory = '300M'\r\nworkers = 3\r\nworker_memory = 200\r\nworker_idle = '1h'\r\n")
	t.Setenv("NAILGUN_MEMORY", "")
	t.Setenv("NAILGUN_WORKERS", "4")
	t.Setenv("NAILGUN_WORKER_IDLE", "2h")
	ctx, err := newParser("nailgun", "", &nailgunCLI{}).Parse([]string{"serve", "--worker-idle", "3h"})
	if err != nil {
		t.Fatal(err)
	}
	s := settingsOf(ctx)
	if got := strings.Join([]string{s["memory"], s["worker_memory"], s["workers"], s["worker_idle"], s["idle"]}, " "); got != "300M 200M 4 3h0m0s unset" {
		t.Errorf("the settings are %v", s)
	}
}

func TestMistakesInTheSettingsAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"\nworker-idle = '1h'": `settings.toml:2: unknown key "worker-idle"` + "\n" + `hint: the nearest valid key is "worker_idle"`,
		"memory = 300M":        "settings.toml:1: ",
		"memory = 'lots'":      `settings.toml:1: memory: "lots" is no amount of memory`,
		"workers = -1":         "settings.toml:1: workers: ",
		"idle = 5":             "settings.toml:1: idle: ",
		"log_level = 'all'":    "settings.toml:1: log_level must be one of debug",
		"token_file = '/a'":    "unknown key",
	} {
		useSettings(t, text)
		if _, err := callersSettings(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
