package applets

import (
	"errors"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"nailgun/internal/server"
	"nailgun/nails"
	"nailgun/protocol/ngp"
)

// onDemandIdle is how long a server that ng started lives without a call.
const onDemandIdle = 30 * time.Minute

// unmeasuredWorkers bounds the workers on a system that does not tell how much memory they take.
const unmeasuredWorkers = 12

type serveCmd struct {
	Address     string `arg:"" optional:"" help:"PORT, HOST, HOST:PORT or local:PATH. Default: the per-user socket and 127.0.0.1:2113."`
	HeartbeatMS uint32 `arg:"" optional:"" name:"heartbeat-ms" help:"Cancel a call whose client is silent for this many milliseconds."`

	TokenFile    string        `placeholder:"FILE" help:"Admit other users and machines, to remote nails only, if NAILGUN_TOKEN matches this file."`
	Stdin        string        `enum:"auto,eager,once,per-chunk" default:"auto" help:"How to ask clients for stdin: ${enum}."`
	Classpath    []string      `placeholder:"PATH" help:"Look here for nails that are named by their Java class; entries are separated by colons."`
	Memory       *size         `placeholder:"SIZE" env:"NAILGUN_MEMORY" help:"Keep at most this much between calls, over all your servers: 300M, 2G or a number of MiB. Default: a quarter of the machine's or the cgroup's memory, up to 2G."`
	Workers      *uint16       `placeholder:"N" env:"NAILGUN_WORKERS" help:"Keep at most this many workers. Default: as many as fit into the memory."`
	WorkerMemory size          `default:"1G" placeholder:"SIZE" env:"NAILGUN_WORKER_MEMORY" help:"Retire a worker that has grown beyond this."`
	WorkerIdle   time.Duration `default:"15m" env:"NAILGUN_WORKER_IDLE" help:"Retire a worker that has had no call for this long."`
	AlwaysWarm   bool          `env:"NAILGUN_ALWAYS_WARM" help:"Give a command a worker even if its calls take longer there than bare."`
	Follow       string        `placeholder:"NAMES" env:"NAILGUN_FOLLOW" help:"Also warm the tools that these programs start, as for make and the shells. Spaces or commas separate the names."`
	Idle         time.Duration `placeholder:"DURATION" env:"NAILGUN_IDLE" help:"Exit after this long without a call. Default: never, or 30m if ng started the server."`
	Grace        time.Duration `default:"30s" help:"When told to stop, let running calls go on for this long."`
	LogFormat    string        `enum:"text,json" default:"text" help:"How to write the log: ${enum}."`
	LogLevel     string        `enum:"debug,info,warn,error" default:"info" env:"NAILGUN_LOG_LEVEL" help:"What to log: ${enum}. At debug, every call."`
	OnDemand     bool          `hidden:"" help:"Log to a file, and give way to a newer binary, as ng asks of a server that it starts."`
}

func (serveCmd) Help() string {
	return "Each flag that has a variable can also stand in $XDG_CONFIG_HOME/nailgun/settings.toml, as in: worker_idle = \"1h\".\n\n" +
		example("nailgun serve", "nailgun serve local:/run/user/1000/build.sock", "nailgun serve --token-file token 0.0.0.0:2113")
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

// BeforeResolve adds the settings file.
func (serveCmd) BeforeResolve(ctx *kong.Context) error { return readSettings(ctx) }

func (c *serveCmd) Run(ctx *kong.Context) error {
	if c.Idle < 0 || c.Grace < 0 || c.WorkerIdle <= 0 {
		return errors.New("--idle and --grace cannot be negative, and --worker-idle must be above 0")
	}
	config := server.Config{
		Address: c.Address, Heartbeat: time.Duration(c.HeartbeatMS) * time.Millisecond, TokenFile: c.TokenFile,
		OnDemand: c.OnDemand, Idle: c.Idle, Grace: c.Grace, JSON: c.LogFormat == "json",
		Nails: nails.Config{Workers: math.MaxInt, WorkerMemory: int64(c.WorkerMemory), WorkerIdle: c.WorkerIdle, Settings: settingsOf(ctx)},
	}
	config.Nails.AlwaysWarm = c.AlwaysWarm
	config.Nails.Follow = strings.Fields(strings.ReplaceAll(c.Follow, ",", " "))
	if c.Memory != nil {
		config.Nails.Memory = max(int64(*c.Memory), 1) // To a runner, 0 means the default.
	}
	if c.Workers != nil {
		config.Nails.Workers = int(*c.Workers)
	} else if runtime.GOOS != "linux" {
		config.Nails.Workers = unmeasuredWorkers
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
