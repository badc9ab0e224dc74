// Package released holds only tests: that today's code still takes what the
// release d942821 wrote. The files in testdata are that binary's own output,
// from "nailgun add" and "nailgun install --nails", so they are never edited.
package released
