package addon_test

import (
	"testing"

	"nailgun/internal/ngtest"
	"nailgun/nails/internal/node/addon"
)

func TestMain(m *testing.M) { ngtest.Main(m) }

func TestAddonPassesSixArgumentsOfEachKind(t *testing.T) {
	ngtest.Need(t, "node")
	w := ngtest.NewWorld(t)
	library, err := addon.Library()
	ngtest.Check(t, err)
	w.Write("addon.node", string(library))
	ngtest.Equal(t, w.Must("node", "-e", `const call = require("./addon.node"), out = Buffer.alloc(64);
const pointer = (bytes) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length), text = (s) => pointer(Buffer.from(s + "\0"));
const size = call(Number(call(0, 0, text("snprintf"))), pointer(out), 64, text("%ld %s %ld"), -1, text("two"), 2 ** 40);
console.log(out.toString("latin1", 0, Number(BigInt.asIntN(32, size))), call(Number(call(0, 0, text("labs"))), call) > 4096n);`), "-1 two 1099511627776 true\n")
}
