// Package fsop holds the calls of the filesystem protocol, their encoding for
// both ends, and a client. It knows nothing of grants. Flags, modes, error
// numbers and entry types are those of Linux; paths are bytes.
// fsbroker-protocol(7) has the format.
//
//	client, err := fsop.Inherited() // or fsop.Dial("/run/data.sock")
//	if err != nil {
//		return err
//	}
//	defer client.Close()
//	report, err := fs.ReadFile(client.FS("/data"), "report.txt")
package fsop

import "time"

// A Call is one request. The fields after the blank line of each type are its
// result, which the server fills in.
type Call interface {
	request(*coder)
	reply(*coder)
}

// newCall returns an empty call for a request's tag, or nil.
func newCall(tag string) Call {
	switch tag {
	case "Open":
		return &Open{}
	case "Stat":
		return &Stat{Narrow: true}
	case "St64":
		return &Stat{}
	case "Rdlk":
		return &Readlink{}
	case "Chdr":
		return &Chdir{}
	case "Gcwd":
		return &Getwd{}
	case "Dlst":
		return &List{}
	case "Accs":
		return &Access{}
	case "Mkdr":
		return &Mkdir{}
	case "Chmd":
		return &Chmod{}
	case "Utim":
		return &Utimes{}
	case "Renm":
		return &Rename{}
	case "Link":
		return &Link{}
	case "Syml":
		return &Symlink{}
	case "Unlk":
		return &Unlink{}
	case "Rmdr":
		return &Rmdir{}
	case "Fcon":
		return &Connect{}
	case "Fbnd":
		return &Bind{}
	case "Exec":
		return &Exec{}
	case "Fork":
		return &Fork{}
	}
	return nil
}

// Open opens a file that is not a directory.
type Open struct {
	Flags, Mode int
	Path        string

	FD int
}

func (m *Open) request(c *coder) { c.tag("Open").int(&m.Flags).int(&m.Mode).path(&m.Path) }
func (m *Open) reply(c *coder)   { c.tag("ROpn").fd(&m.FD) }

// Stat describes a file. Narrow picks the original call, with 32-bit fields, over St64.
type Stat struct {
	Narrow, NoFollow bool
	Path             string

	Info Info
}

// Info is the result of Stat.
type Info struct {
	Dev, Ino, Mode, Nlink, UID, GID, Rdev, Size, Blksize, Blocks int64
	Atime, Mtime, Ctime                                          time.Time
}

func (m *Stat) request(c *coder) {
	c.tag(choose(m.Narrow, "Stat", "St64")).bool(&m.NoFollow).path(&m.Path)
}

func (m *Stat) reply(c *coder) {
	c.tag(choose(m.Narrow, "RSta", "RS64"))
	i := &m.Info
	for _, field := range [...]*int64{&i.Dev, &i.Ino, &i.Mode, &i.Nlink, &i.UID, &i.GID, &i.Rdev} {
		choose(m.Narrow, (*coder).lowBits, (*coder).int64)(c, field)
	}
	for _, field := range [...]*int64{&i.Size, &i.Blksize, &i.Blocks} {
		choose(m.Narrow, (*coder).int32, (*coder).int64)(c, field)
	}
	for _, field := range [...]*time.Time{&i.Atime, &i.Mtime, &i.Ctime} {
		choose(m.Narrow, (*coder).seconds, (*coder).nanoseconds)(c, field)
	}
}

// Readlink reads the text of a symbolic link.
type Readlink struct {
	Path string

	Text string
}

func (m *Readlink) request(c *coder) { c.tag("Rdlk").path(&m.Path) }
func (m *Readlink) reply(c *coder)   { c.tag("RRdl").path(&m.Text) }

// Chdir changes the connection's working directory.
type Chdir struct{ Path string }

func (m *Chdir) request(c *coder) { c.tag("Chdr").path(&m.Path) }
func (m *Chdir) reply(c *coder)   { c.tag("RSuc") }

// Getwd asks for the connection's working directory. Path is its result.
type Getwd struct{ Path string }

func (m *Getwd) request(c *coder) { c.tag("Gcwd") }
func (m *Getwd) reply(c *coder)   { c.tag("RCwd").path(&m.Path) }

// List lists a directory, without "." and "..".
type List struct {
	Path string

	Entries []Entry
}

// An Entry is a name in a directory. Type is one of the DT_ constants.
type Entry struct {
	Ino  int64
	Type int
	Name string
}

func (m *List) request(c *coder) { c.tag("Dlst").path(&m.Path) }

func (m *List) reply(c *coder) {
	c.tag("RDls")
	for i := 0; c.err == nil && (i < len(m.Entries) || c.decoding && len(c.Data) > 0); i++ {
		if c.decoding {
			m.Entries = append(m.Entries, Entry{})
		}
		entry := &m.Entries[i]
		c.lowBits(&entry.Ino).int(&entry.Type).counted(&entry.Name)
	}
}

// Access asks whether a file may be read, written or executed.
type Access struct {
	Mode int
	Path string
}

func (m *Access) request(c *coder) { c.tag("Accs").int(&m.Mode).path(&m.Path) }
func (m *Access) reply(c *coder)   { c.tag("RAcc") }

// Mkdir makes a directory.
type Mkdir struct {
	Mode int
	Path string
}

func (m *Mkdir) request(c *coder) { c.tag("Mkdr").int(&m.Mode).path(&m.Path) }
func (m *Mkdir) reply(c *coder)   { c.tag("RMkd") }

// Chmod changes a file's mode.
type Chmod struct {
	Mode int
	Path string
}

func (m *Chmod) request(c *coder) { c.tag("Chmd").int(&m.Mode).path(&m.Path) }
func (m *Chmod) reply(c *coder)   { c.tag("RChm") }

// Utimes sets a file's times, to the microsecond.
type Utimes struct {
	NoFollow     bool
	Atime, Mtime time.Time
	Path         string
}

func (m *Utimes) request(c *coder) {
	c.tag("Utim").bool(&m.NoFollow).microseconds(&m.Atime).microseconds(&m.Mtime).path(&m.Path)
}
func (m *Utimes) reply(c *coder) { c.tag("RUtm") }

// Rename moves Old to New.
type Rename struct{ Old, New string }

func (m *Rename) request(c *coder) { c.tag("Renm").countedPath(&m.New).path(&m.Old) }
func (m *Rename) reply(c *coder)   { c.tag("RRnm") }

// Link gives the file Old the further name New.
type Link struct{ Old, New string }

func (m *Link) request(c *coder) { c.tag("Link").countedPath(&m.New).path(&m.Old) }
func (m *Link) reply(c *coder)   { c.tag("RLnk") }

// Symlink makes a symbolic link at New.
type Symlink struct{ Text, New string }

func (m *Symlink) request(c *coder) { c.tag("Syml").countedPath(&m.New).path(&m.Text) }
func (m *Symlink) reply(c *coder)   { c.tag("RSym") }

// Unlink removes a name that is not a directory's.
type Unlink struct{ Path string }

func (m *Unlink) request(c *coder) { c.tag("Unlk").path(&m.Path) }
func (m *Unlink) reply(c *coder)   { c.tag("RUnl") }

// Rmdir removes an empty directory.
type Rmdir struct{ Path string }

func (m *Rmdir) request(c *coder) { c.tag("Rmdr").path(&m.Path) }
func (m *Rmdir) reply(c *coder)   { c.tag("RRmd") }

// Connect connects the client's Unix socket to the one at Path.
type Connect struct {
	Socket int
	Path   string
}

func (m *Connect) request(c *coder) { c.tag("Fcon").fd(&m.Socket).path(&m.Path) }
func (m *Connect) reply(c *coder)   { c.tag("RFco") }

// Bind binds the client's Unix socket to Path.
type Bind struct {
	Socket int
	Path   string
}

func (m *Bind) request(c *coder) { c.tag("Fbnd").fd(&m.Socket).path(&m.Path) }
func (m *Bind) reply(c *coder)   { c.tag("RFbd") }

// Exec asks how to execute Path with Args, which start with argv[0]. The client
// then copies FD to its descriptor Slot and executes Command with Argv.
type Exec struct {
	Slot int
	Path string
	Args []string

	Command string
	Argv    []string
	FD      int
}

func (m *Exec) request(c *coder) { c.tag("Exec").int(&m.Slot).countedPath(&m.Path).strings(&m.Args) }
func (m *Exec) reply(c *coder)   { c.tag("RExe").counted(&m.Command).strings(&m.Argv).fd(&m.FD) }

// Fork asks for a second connection, which has its own copy of the working directory. FD is its result.
type Fork struct{ FD int }

func (m *Fork) request(c *coder) { c.tag("Fork") }
func (m *Fork) reply(c *coder)   { c.tag("RFrk").fd(&m.FD) }

func choose[T any](condition bool, yes, no T) T {
	if condition {
		return yes
	}
	return no
}
