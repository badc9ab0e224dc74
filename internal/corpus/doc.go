// Corpus runs real tools bare and behind nailgun, and compares all that they print and leave.
//
//	go run ./internal/corpus                         # all cases; it names the packages that are missing
//	go run ./internal/corpus python h2 my/case.sh    # a folder, a case, a file
//	go run ./internal/corpus -user nobody sandbox    # as root: run them as an ordinary user
//	go run ./internal/corpus -help                   # the other flags
//
// Each case runs twice bare, and then three times behind nailgun with one server. Each of these passes must give the
// same stdout, stderr, exit codes and files.
//
// The runner needs Linux, and root or user namespaces. Each trial has its own network, processes, home directory, /tmp,
// /var/tmp and /dev/shm, and they end with it. This keeps tools from leaving things behind; it is no sandbox. In an
// ordinary user's namespace, other users' files seem to be nobody's.
//
// # Results
//
// A case's line gives the warm calls of the last pass, the mean time of a bare call, and how much faster the calls of the
// first and of the last pass were than those of the faster bare pass. Each folder's medians, over the cases that matched,
// follow. Times mean something only on an idle machine, and without -budget, which saves the second bare pass unless a
// verdict is in doubt. A run begins with an empty cache, so its first Java and Python cases also pay for compiling the
// host, unless -cache names a directory that an earlier run filled.
//
//	same      Every pass matched the bare one.
//	differs   A pass did not, as the case's header says. -diff shows how.
//
// The verdicts in capitals fail the run:
//
//	DIFFERS   A pass did not match, in each of two trials with a new server.
//	MENDED    The header says that it differs, but it matched in two trials.
//	UNSTEADY  Two bare passes differ, so the case needs a mask. Or two trials disagree,
//	          which may be a rare fault of nailgun's. -allow-unsteady lets it pass.
//	MISSING   A package or a program is not installed.
//	BROKEN    The bare pass timed out, ended early, made no call or had a bad mask.
//
// # Writing a case
//
// A case is a bash script in a folder beside this file. It starts in an empty directory; its home and its cache last from
// pass to pass. Let it use one tool as a person would: change directory, edit a file, fail, and change an option between
// calls. The cases here were written by a model.
//
//	# apt: libh2-java
//	# ignore: *.db
//	mask 's/[0-9]+ ms/N ms/'
//	t java -cp /usr/share/java/h2.jar org.h2.tools.Shell -url jdbc:h2:./db -sql 'select 1'
//
// The script may use:
//
//	t COMMAND...     makes a call, bare or behind nailgun, and records it
//	mask EXPRESSION  edits what later calls print, with sed -E. Mask only what differs
//	                 between two bare passes, or what the manual lists as harmless.
//	$OUT             a directory that is emptied before each pass and is not compared
//	$NEWEST_JAVA     the newest JDK's java
//	$NPM             the directory that holds node_modules
//
// Its header may say:
//
//	# apt: PACKAGE...          what it needs from Debian
//	# npm: PACKAGE@VERSION...  what it needs from npm
//	# conda: PACKAGE...        what it needs from conda-forge. That gets an environment of its own,
//	                           $CONDA, which is first on PATH; -install-conda makes it.
//	# java: RELEASE            the least release of $NEWEST_JAVA
//	# ignore: PATTERN...       files that differ between two bare passes; * matches slashes too
//	# prefix: WORDS            what stands before each call, if not ng; ~ and $XDG_CACHE_HOME are expanded
//	# status: differs          It is known to differ.
//	# status: mended           It once differed, so a run with -budget takes it first.
package main
