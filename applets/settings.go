package applets

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"nailgun/internal/tomlfile"
)

// A server's settings are those flags of "serve" that have a variable. Each is also a key of the settings file, with
// underscores for dashes. A flag overrides its variable, and that the file.

// A size is an amount of memory, written as 300M or 2G, or as a bare number of MiB.
type size int64

func (s *size) UnmarshalText(text []byte) error {
	upper := strings.ToUpper(strings.TrimSpace(string(text)))
	digits := strings.TrimRight(upper, " KMGTIB")
	power := slices.IndexFunc([]string{"K", "M", "G", "T"}, func(letter string) bool {
		unit := strings.TrimSpace(upper[len(digits):])
		return unit == letter || unit == letter+"B" || unit == letter+"IB" || unit == "" && letter == "M"
	})
	number, err := strconv.ParseFloat(digits, 64)
	bytes := number * math.Pow(1024, float64(power+1))
	if err != nil || power < 0 || strings.Trim(digits, "0123456789.") != "" || bytes > 1<<60 {
		return fmt.Errorf("%q is no amount of memory: write it like 300M or 2G, or as a number of MiB", text)
	}
	*s = size(bytes)
	return nil
}

func (s size) String() string {
	if s >= 1<<30 && s%(1<<30) == 0 {
		return fmt.Sprint(int64(s>>30), "G")
	}
	return strconv.FormatFloat(float64(s)/(1<<20), 'f', -1, 64) + "M"
}

func settingName(flag *kong.Flag) string { return strings.ReplaceAll(flag.Name, "-", "_") }

// settingFlags returns the flags of a parsed "serve" that are settings, by their keys.
func settingFlags(ctx *kong.Context) map[string]*kong.Flag {
	flags := map[string]*kong.Flag{}
	for _, flag := range ctx.Flags() {
		if len(flag.Envs) > 0 {
			flags[settingName(flag)] = flag
		}
	}
	return flags
}

// readSettings has the user's settings file supply the flags that neither the command line nor a variable gives.
func readSettings(ctx *kong.Context) error {
	definitions, err := userDefinitions()
	if err != nil {
		return nil // Without a configuration directory there is no file.
	}
	path := filepath.Join(filepath.Dir(string(definitions)), "settings.toml")
	data, err := tomlfile.Read(path)
	if _, dirErr := os.Stat(filepath.Dir(path)); errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || dirErr != nil {
		return nil
	} else if err != nil {
		return err
	}
	file, err := tomlfile.Parse(path, data)
	if err != nil {
		return err
	}
	flags := settingFlags(ctx)
	for _, name := range slices.Sorted(maps.Keys(file.Values)) {
		if flags[name] == nil {
			return file.Blame(name, tomlfile.UnknownKey(name, name, slices.Sorted(maps.Keys(flags))))
		}
		if err := checkSetting(flags[name], settingText(file.Values[name])); err != nil {
			return file.Blame(name, err)
		}
	}
	ctx.AddResolver(kong.ResolverFunc(func(_ *kong.Context, _ *kong.Path, flag *kong.Flag) (any, error) {
		if value, set := file.Values[settingName(flag)]; set && os.Getenv(flag.Envs[0]) == "" {
			return settingText(value), nil
		}
		return nil, nil
	}))
	return nil
}

// settingText returns a value of the file as it would follow its flag. A list's items are separated by spaces.
func settingText(value any) string {
	if items, isList := value.([]any); isList {
		return strings.TrimSuffix(fmt.Sprintln(items...), "\n")
	}
	return fmt.Sprint(value)
}

// checkSetting parses a value apart, since kong's own error would not name the file.
func checkSetting(flag *kong.Flag, value string) error {
	if flag.Enum != "" && !slices.Contains(flag.EnumSlice(), value) {
		return fmt.Errorf("%s must be one of %s", settingName(flag), flag.Enum)
	}
	scratch := *flag.Value
	err := scratch.Parse(kong.ScanFromTokens(kong.Token{Type: kong.FlagValueToken, Value: value}), reflect.New(flag.Target.Type()).Elem())
	if err != nil {
		return fmt.Errorf("%s: %s", settingName(flag), strings.TrimPrefix(err.Error(), "--"+flag.Name+": "))
	}
	return nil
}

// settingsOf returns each setting of a parsed "serve" as it would be written, or as "unset".
func settingsOf(ctx *kong.Context) map[string]string {
	settings := map[string]string{}
	for name, flag := range settingFlags(ctx) {
		settings[name] = "unset"
		if !flag.Target.IsZero() {
			settings[name] = fmt.Sprint(reflect.Indirect(flag.Target).Interface())
		}
	}
	return settings
}

// callersSettings returns the settings that a server would have if this process started one now.
func callersSettings() (map[string]string, error) {
	ctx, err := newParser("nailgun", nailgunSummary, &nailgunCLI{}).Parse([]string{"serve"})
	if err != nil {
		return nil, err
	}
	return settingsOf(ctx), nil
}
