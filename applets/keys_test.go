package applets

import (
	"encoding/json"
	"reflect"
	"testing"

	"nailgun/internal/keys"
	"nailgun/nails"
)

func TestEachKeyIsAFlagOfAddAndIsListed(t *testing.T) {
	for index := range keys.Of(&nails.Definition{}) {
		want := nails.Definition{Command: []string{"tool"}}
		key := keys.Of(&want)[index]
		if key.Switch != nil {
			*key.Switch = true
		} else if key.Flag != "" {
			*key.List = []string{"one,two", "\xff"}
		}
		var grammar nailgunCLI
		_, err := newParser("nailgun", "", &grammar).Parse(append(append([]string{"add", "n"}, key.Words()...), "--", "tool"))
		if got := grammar.Add.Definition; err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gives %+v, %v", key.Words(), got, err)
		}
		var nail listed
		nail.describe(&want)
		var object map[string]any
		if text, _ := json.Marshal(nail); json.Unmarshal(text, &object) != nil || object[key.Name] == nil {
			t.Errorf("%s is not in %s", key.Name, text)
		}
	}
}
