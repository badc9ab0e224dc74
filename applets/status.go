package applets

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"nailgun/internal/client"
	"nailgun/nails"
)

// ask runs one of the server's own nails, and returns its output. Its error may be a [*client.Error].
func ask(words ...string) ([]byte, error) {
	var output bytes.Buffer
	status, err := client.Call(words, nil, &output, os.Stderr)
	if err == nil && status.Code != 0 {
		err = exitCode(status.Code)
	}
	return output.Bytes(), err
}

// asExit reports a failure of the client, and turns it into its exit code.
func asExit(err error) error {
	if failure, ok := errors.AsType[*client.Error](err); ok {
		if errors.Is(err, client.ErrNoServer) {
			err = fmt.Errorf("%w is running", client.ErrNoServer)
		}
		report("nailgun", err)
		return exitCode(failure.Code)
	}
	return err
}

// askStatus returns the status of the server that ng would use, with that of the servers for other contexts added in.
func askStatus() (status nails.Status, err error) {
	texts := client.AskOthers("ng-stats", "--json")
	if text, err := ask("ng-stats", "--json"); err == nil {
		texts = slices.Insert(texts, 0, text)
	} else if texts == nil {
		return status, asExit(err)
	}
	if json.Unmarshal(texts[0], &status) != nil {
		return status, errors.New("that server gives no status\nhint: for a stock server, use ng ng-stats")
	}
	for _, text := range texts[1:] {
		var other nails.Status
		if json.Unmarshal(text, &other) == nil {
			addStatus(&status, other)
		}
	}
	return status, nil
}

func addStatus(status *nails.Status, other nails.Status) {
	status.OtherServers, status.Workers = append(status.OtherServers, other.PID), append(status.Workers, other.Workers...)
	status.MemoryBytes += other.MemoryBytes
	for _, more := range other.Nails {
		i, known := slices.BinarySearchFunc(status.Nails, more.Nail, func(c nails.CallCounts, name string) int { return strings.Compare(c.Nail, name) })
		if !known {
			status.Nails = slices.Insert(status.Nails, i, nails.CallCounts{Nail: more.Nail})
		}
		sum := &status.Nails[i]
		sum.Warm, sum.Cold, sum.Started, sum.Running = sum.Warm+more.Warm, sum.Cold+more.Cold, sum.Started+more.Started, sum.Running+more.Running
		sum.New += more.New
		sum.SavedSeconds += more.SavedSeconds
		sum.Reason, sum.Note = cmp.Or(more.Reason, sum.Reason), cmp.Or(more.Note, sum.Note)
	}
}

type statusCmd struct {
	JSON    bool `help:"Print JSON."`
	Imports bool `help:"Also list the costliest modules that each Python worker does not hold, and why."`
}

func (statusCmd) Help() string {
	return "It finds the server as ng does, and exits with 230 if none runs or it does not answer. The time saved is an estimate, " +
		"from which the time to start workers has been taken off.\n\n" + example("nailgun status --json")
}

func (c *statusCmd) Run() error {
	status, err := askStatus()
	if err != nil {
		if _, mistake := callersSettings(); mistake != nil {
			report("nailgun", fmt.Errorf("with your settings none can start: %w", mistake))
		}
		return err
	}
	if c.JSON {
		return printJSON(status)
	}
	table := newTable()
	fmt.Fprintf(table, "server %s, pid %d, up %v\n", status.Version, status.PID, seconds(status.UptimeSeconds))
	for _, pid := range status.OtherServers {
		fmt.Fprintf(table, "server for another context, pid %d\n", pid)
	}
	if status.BudgetBytes > 0 {
		fmt.Fprintf(table, "memory: %d MiB of a budget of %d MiB\n", status.MemoryBytes>>20, status.BudgetBytes>>20)
	}
	printOtherSettings(table, status.Settings)
	var saved float64
	for _, n := range status.Nails {
		saved += n.SavedSeconds
	}
	fmt.Fprintln(table, "time saved so far: about", time.Duration(saved*float64(time.Second)).Round(100*time.Millisecond))
	if len(status.Workers) == 0 {
		fmt.Fprintln(table, "\nno workers")
	} else {
		fmt.Fprintln(table, "\nWORKER\tRUNTIME\tMEMORY\tCALLS\tSTATE\tFOR")
	}
	for _, w := range status.Workers {
		state := fmt.Sprint("idle ", seconds(w.IdleSeconds))
		if w.Busy {
			state = "busy"
		}
		if w.Confined {
			state += ", confined"
		}
		if w.Imports != nil {
			state += fmt.Sprintf(", holds %.0f%% of import time", 100*w.Imports.Held)
		}
		fmt.Fprintf(table, "%d\t%s\t%d MiB\t%d\t%s\t%s\n", w.PID, w.Runtime, w.MemoryBytes>>20, w.Calls, state, printable(w.Label))
	}
	fmt.Fprintln(table, "\nNAIL\tCALLS\tRUNNING\tWARM\tCOLD\tNEW WORKER\tLAST NOT WARM BECAUSE")
	for _, n := range status.Nails {
		fmt.Fprintf(table, "%s\t%d\t%d\t%d\t%d\t%d\t%s\n", printable(n.Nail), n.Started, n.Running, n.Warm, n.Cold, n.New, n.Reason)
	}
	for _, n := range status.Nails {
		if n.Note != "" {
			fmt.Fprintf(table, "%s: %s\n", printable(n.Nail), n.Note)
		}
	}
	if c.Imports {
		printMissingImports(table, status.Workers)
	}
	return table.Flush()
}

// printOtherSettings names the settings in which the server differs from one that this caller would start.
func printOtherSettings(table io.Writer, servers map[string]string) {
	own, err := callersSettings()
	if err != nil {
		fmt.Fprintln(table, "with your settings no server could start:", strings.ReplaceAll(err.Error(), "\n", "; "))
	}
	for _, name := range slices.Sorted(maps.Keys(own)) {
		if theirs, known := servers[name]; known && theirs != own[name] {
			fmt.Fprintf(table, "the server's %s is %s, but yours is %s; a server reads its settings only as it starts\n", name, theirs, own[name])
		}
	}
}

func printMissingImports(table io.Writer, workers []nails.WorkerStatus) {
	fmt.Fprintln(table, "\nWORKER\tMODULE\tCOST\tNOT HELD BECAUSE")
	for _, w := range workers {
		if w.Imports == nil {
			continue
		}
		for _, m := range w.Imports.Missing {
			fmt.Fprintf(table, "%d\t%s\t%.1f ms\t%s\n", w.PID, printable(m.Module), m.Milliseconds, strings.Trim(strconv.Quote(m.Reason), `"`))
		}
	}
	for _, w := range workers {
		if w.Imports != nil && len(w.Imports.Preload) > 0 {
			fmt.Fprintf(table, "%s: if these may be imported before the program begins, add to its nail's definition: preload = [\"%s\"]\n",
				printable(w.Label), strings.Join(w.Imports.Preload, `", "`))
		}
	}
}

func seconds(n int) time.Duration { return time.Duration(n) * time.Second }

type stopCmd struct{}

func (stopCmd) Help() string {
	return "Running calls may finish. It exits with 230 if no server runs.\n\n" + example("nailgun stop")
}

func (stopCmd) Run() error {
	_, err := ask("ng-stop")
	return asExit(err)
}
