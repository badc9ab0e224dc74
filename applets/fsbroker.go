package applets

const fsbrokerSummary = "Give a program only the files that it needs."

// fsbrokerCLI is the grammar of fsbroker, and of nailgun fsbroker.
type fsbrokerCLI struct {
	Confine  brokerRunCmd      `cmd:"" name:"run" help:"Run an unmodified program, confined to its grants."`
	Serve    brokerServeCmd    `cmd:"" help:"Serve grants by the filesystem protocol."`
	Ls       brokerLsCmd       `cmd:"" help:"List a directory through a broker."`
	Stat     brokerStatCmd     `cmd:"" help:"Describe files through a broker."`
	Cat      brokerCatCmd      `cmd:"" help:"Copy files to stdout through a broker."`
	Put      brokerPutCmd      `cmd:"" help:"Copy stdin to a file through a broker."`
	Mkdir    brokerMkdirCmd    `cmd:"" help:"Make directories through a broker."`
	Mv       brokerMvCmd       `cmd:"" help:"Rename a file through a broker."`
	Ln       brokerLnCmd       `cmd:"" help:"Make a link through a broker."`
	Rm       brokerRmCmd       `cmd:"" help:"Remove files and empty directories through a broker."`
	Readlink brokerReadlinkCmd `cmd:"" help:"Print a symbolic link's text through a broker."`
	Exec     brokerExecCmd     `cmd:"" help:"Execute a program that a broker finds."`
}

// grantFlags are what run and serve share.
type grantFlags struct {
	Ro      []string `sep:"none" placeholder:"PATH[:AT]" help:"Grant a file or a tree for reading. AT attaches it at another path, which the supervisor cannot."`
	Rw      []string `sep:"none" placeholder:"PATH[:AT]" help:"Grant a file or a tree for reading and changing."`
	RoTry   []string `sep:"none" placeholder:"PATH[:AT]" help:"Like --ro, but skip a PATH that does not exist."`
	RwTry   []string `sep:"none" placeholder:"PATH[:AT]" help:"Like --rw, but skip a PATH that does not exist."`
	Create  []string `sep:"none" placeholder:"PATH" help:"Grant one name, which need not exist, and none of its siblings."`
	Hide    []string `sep:"none" placeholder:"PATH" help:"Take a path out of a wider grant. A pattern, with *, ?, [...] or **, takes out what matches, now or later."`
	Project bool     `help:"Start each relative PATH at the project: the nearest directory at or above this one that holds .git or .hg."`
	Literal bool     `help:"Take every PATH whole, even if it holds \":/\" or a wildcard."`
	Log     *string  `placeholder:"FILE" help:"Append each call, with its path and result, to this file as a JSON line."`

	HideLater []string `hidden:"" sep:"none" help:"Hide what comes to match this pattern, even with --literal."`
}

type brokerRunCmd struct {
	Grants         grantFlags `embed:""`
	Profile        []string   `sep:"none" placeholder:"NAME" help:"Add the keys of a profile: project, npm, pip, one of your own, or the file at a path."`
	Protect        []string   `sep:"none" placeholder:"PATH" help:"Keep this path read-only, or missing, within a writable grant."`
	Tmp            []string   `sep:"none" placeholder:"PATH" help:"Make this a private, empty, writable directory."`
	Loopback       bool       `help:"Give the processes inside a network of their own, which reaches nothing else."`
	Connect        []string   `sep:"none" placeholder:"HOST:PORT" help:"Allow TCP to this port of a name, of *.DOMAIN, of an address or of a range."`
	Publish        []string   `sep:"none" placeholder:"PORT" help:"Let this machine's loopback reach this port inside."`
	Net            bool       `help:"Allow TCP and UDP, to local services too. Port 2113 stays closed."`
	CleanEnv       bool       `help:"Pass on only PATH, HOME, USER, LOGNAME, TERM, TZ, the locale's variables and those that --env names."`
	Env            []string   `sep:"none" placeholder:"NAME[=VALUE]" help:"Set a variable, or keep it despite --clean-env."`
	NoDefaults     bool       `help:"Drop the system's files, /proc, the terminal and the private directories."`
	Engine         string     `xor:"engine" choices:"mounts,supervisor" placeholder:"NAME" help:"Use this engine, mounts or supervisor, or fail. Default: mounts where they work and make no difference."`
	Explain        bool       `xor:"engine" help:"Use the supervisor, which can name the grants that a failed program lacked."`
	Show           bool       `help:"Print the grants, and which engine would run and why, and exit."`
	NoHint         bool       `help:"When the program fails, give no hint about what was refused."`
	Grouped        bool       `hidden:"" help:"Pass no signal on, since the caller signals the process group; on SIGUSR2, kill the program."`
	OnlyStreams    bool       `hidden:"" help:"A socket on a standard descriptor will bring in only pipes, character devices and readable files."`
	WriteOnlyFiles bool       `hidden:"" help:"That socket may also bring in files that are open for writing alone."`
	ExplainWith    []string   `hidden:"" sep:"none" help:"This runs a nail, so a hint spells out the command, with this flag added."`
	Argv0          *string    `name:"argv0" placeholder:"NAME" help:"Give the program this name as its argv[0]."`
	Command        []string   `arg:"" optional:"" passthrough:"partial" help:"The program and its arguments."`
}

func (brokerRunCmd) Help() string {
	return example("fsbroker run --ro main.c --create main.o -- cc -c main.c", "fsbroker run --rw . --ro .git -- make test")
}

type brokerServeCmd struct {
	Grants   grantFlags `embed:""`
	Listen   string     `placeholder:"PATH" help:"Listen on this Unix socket."`
	AllowUID []uint32   `name:"allow-uid" placeholder:"UID" help:"Serve this user too."`
	Cwd      string     `default:"/" placeholder:"DIR" help:"Start each connection in this directory of the namespace. Default: /."`
	Command  []string   `arg:"" optional:"" passthrough:"partial" help:"Run this command with a connection in COMM_FD, and exit as it does."`
}

func (brokerServeCmd) Help() string {
	return example("fsbroker serve --ro /srv/data:/data --listen /run/data.sock --allow-uid 1001",
		"fsbroker serve --rw .:/work --cwd /work -- fsbroker ls")
}

// brokerFlag says which broker a file command uses.
type brokerFlag struct {
	Socket string `placeholder:"PATH" help:"The broker's socket. Default: the connection in COMM_FD."`
}

type brokerLsCmd struct {
	Broker brokerFlag `embed:""`
	Path   string     `arg:"" default:"." help:"The directory. Default: the working directory."`
}

func (brokerLsCmd) Help() string { return example("fsbroker ls --socket /run/data.sock /data") }

type brokerStatCmd struct {
	Broker brokerFlag `embed:""`
	Follow bool       `short:"L" help:"Follow a symbolic link."`
	Paths  []string   `arg:"" name:"path" help:"The files."`
}

func (brokerStatCmd) Help() string {
	return example("fsbroker stat --socket /run/data.sock /data/report.txt")
}

type brokerCatCmd struct {
	Broker brokerFlag `embed:""`
	Paths  []string   `arg:"" name:"path" help:"The files."`
}

func (brokerCatCmd) Help() string {
	return example("fsbroker cat --socket /run/data.sock /data/report.txt")
}

type brokerPutCmd struct {
	Broker brokerFlag `embed:""`
	Append bool       `short:"a" help:"Add to the file instead of replacing what it holds."`
	Path   string     `arg:"" help:"The file, which is made if need be."`
}

func (brokerPutCmd) Help() string { return example("date | fsbroker put /work/stamp") }

type brokerMkdirCmd struct {
	Broker brokerFlag `embed:""`
	Paths  []string   `arg:"" name:"path" help:"The new directories."`
}

func (brokerMkdirCmd) Help() string { return example("fsbroker mkdir /work/out") }

type brokerMvCmd struct {
	Broker brokerFlag `embed:""`
	Old    string     `arg:"" help:"The file."`
	New    string     `arg:"" help:"Its new path, in the same grant."`
}

func (brokerMvCmd) Help() string { return example("fsbroker mv /work/draft /work/final") }

type brokerLnCmd struct {
	Broker   brokerFlag `embed:""`
	Symbolic bool       `short:"s" help:"Make a symbolic link."`
	Old      string     `arg:"" help:"The file, or the symbolic link's text."`
	New      string     `arg:"" help:"The link's path."`
}

func (brokerLnCmd) Help() string { return example("fsbroker ln -s final /work/latest") }

type brokerRmCmd struct {
	Broker brokerFlag `embed:""`
	Paths  []string   `arg:"" name:"path" help:"The files and empty directories."`
}

func (brokerRmCmd) Help() string { return example("fsbroker rm /work/stamp /work/out") }

type brokerReadlinkCmd struct {
	Broker brokerFlag `embed:""`
	Path   string     `arg:"" help:"The symbolic link."`
}

func (brokerReadlinkCmd) Help() string { return example("fsbroker readlink /work/latest") }

type brokerExecCmd struct {
	Broker  brokerFlag `embed:""`
	Command []string   `arg:"" passthrough:"partial" help:"The program's path in the namespace, and its arguments."`
}

func (brokerExecCmd) Help() string {
	return example("fsbroker serve --ro /bin -- fsbroker exec /bin/echo hello")
}
