package applets

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/alecthomas/kong"

	"nailgun/internal/server"
	"nailgun/nails"
	"nailgun/protocol/ngp"
)

// onDemandIdle is how long a server that ng started lives without a call.
const onDemandIdle = 30 * time.Minute

type serveCmd struct {
	Address     string `arg:"" optional:"" help:"PORT, HOST, HOST:PORT or local:PATH. Default: the per-user socket and 127.0.0.1:2113."`
	HeartbeatMS uint32 `arg:"" optional:"" name:"heartbeat-ms" help:"Cancel a call whose client is silent for this many milliseconds."`

	TokenFile    string        `placeholder:"FILE" help:"Admit other users and machines, to remote nails only, if NAILGUN_TOKEN matches this file."`
	Stdin        string        `enum:"auto,eager,once,per-chunk" default:"auto" help:"How to ask clients for stdin: ${enum}."`
	Classpath    []string      `placeholder:"PATH" help:"Look here for nails that are named by their Java class; entries are separated by colons."`
	Workers      uint16        `default:"12" env:"NAILGUN_WORKERS" help:"Keep at most this many workers."`
	WorkerMemory uint32        `default:"1024" env:"NAILGUN_WORKER_MEMORY" help:"Retire a worker that has grown beyond this many MiB."`
	WorkerIdle   time.Duration `default:"15m" env:"NAILGUN_WORKER_IDLE" help:"Retire a worker that has had no call for this long."`
	Idle         time.Duration `placeholder:"DURATION" env:"NAILGUN_IDLE" help:"Exit after this long without a call. Default: never, or 30m if ng started the server."`
	Grace        time.Duration `default:"30s" help:"When told to stop, let running calls go on for this long."`
	LogFormat    string        `enum:"text,json" default:"text" help:"How to write the log: ${enum}."`
	LogLevel     string        `enum:"debug,info,warn,error" default:"info" env:"NAILGUN_LOG_LEVEL" help:"What to log: ${enum}. At debug, every call."`
	OnDemand     bool          `hidden:"" help:"Log to a file, and give way to a newer binary, as ng asks of a server that it starts."`
}

func (serveCmd) Help() string {
	return example("nailgun serve", "nailgun serve local:/run/user/1000/build.sock", "nailgun serve --token-file token 0.0.0.0:2113")
}

// BeforeReset makes an empty variable count as unset, where kong would fail to parse it.
func (serveCmd) BeforeReset(ctx *kong.Context) error {
	for _, flag := range ctx.Flags() {
		for _, name := range flag.Envs {
			if os.Getenv(name) == "" {
				_ = os.Unsetenv(name)
			}
		}
	}
	return nil
}

func (c *serveCmd) Run() error {
	if c.Idle < 0 || c.Grace < 0 || c.WorkerIdle <= 0 {
		return errors.New("--idle and --grace cannot be negative, and --worker-idle must be above 0")
	}
	config := server.Config{
		Address: c.Address, Heartbeat: time.Duration(c.HeartbeatMS) * time.Millisecond, TokenFile: c.TokenFile,
		OnDemand: c.OnDemand, Idle: c.Idle, Grace: c.Grace, JSON: c.LogFormat == "json",
		Nails: nails.Config{Workers: int(c.Workers), WorkerMemory: int64(c.WorkerMemory) << 20, WorkerIdle: c.WorkerIdle},
	}
	if c.Stdin != "auto" {
		config.Stdin = ngp.StdinMode(c.Stdin)
	}
	if c.OnDemand && c.Idle == 0 {
		config.Idle = onDemandIdle
	}
	for _, list := range c.Classpath {
		for _, entry := range filepath.SplitList(list) {
			path, err := filepath.Abs(entry)
			if err != nil {
				return err
			}
			config.Nails.ClassPath = append(config.Nails.ClassPath, path)
		}
	}
	var level slog.Level
	if err := level.UnmarshalText([]byte(c.LogLevel)); err != nil {
		return err
	}
	config.LogLevel = level
	return server.Run(config)
}
