// Package released holds only tests: that today's code still takes what each release wrote, and that
// the parts of its API which apidiff cannot compare are unchanged. The files in testdata are each released
// binary's own output, from "nailgun add" and "nailgun install --nails", so they are never edited.
package released
