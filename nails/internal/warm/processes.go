package warm

import (
	"errors"
	"slices"
	"syscall"
	"time"

	"nailgun/internal/procfs"
)

// This file is about the processes of which a worker consists: how large they are, and how willing the kernel is to kill them.

const (
	// idleName is the process name of each process that a Forked worker keeps between calls, besides its host's own.
	// Its other descendants belong to programs. Unlike an id, a name is the same inside and outside a sandbox.
	idleName = "nailgun-idle"
	// firstToKill is the OOM score of a process that no call depends on.
	firstToKill = 1000
)

// lineTo lists a process of the worker's and its ancestors, up to the one that the pool started.
func (w *Worker) lineTo(pid int) (line []int) {
	process, _ := procfs.Of(pid).Process()
	for ancestor := range process.Ancestry() {
		line = append(line, ancestor.PID)
		if ancestor.PID == w.started {
			return line
		}
	}
	return nil // It has ended, and its id may be another's.
}

// descendants lists all that descend from the process that the pool started.
func (w *Worker) descendants() []int {
	pids := procfs.Of(w.started).Children()
	for i := 0; i < len(pids); i++ {
		pids = append(pids, procfs.Of(pids[i]).Children()...)
	}
	return pids
}

// keptProcesses lists the processes that the worker keeps between calls.
func (w *Worker) keptProcesses() []int {
	if w.life.Err() != nil {
		return nil
	}
	pids := w.lineTo(int(w.pid.Load()))
	if w.way != Forked {
		return pids
	}
	for _, pid := range w.descendants() {
		if procfs.Of(pid).Read("comm") == idleName+"\n" && !slices.Contains(pids, pid) {
			pids = append(pids, pid)
		}
	}
	return pids
}

// sizeOf returns the memory of a process, with each page divided among the processes that share it. It is 0 without /proc.
func sizeOf(process procfs.Dir) int64 {
	if pages := procfs.Fields(process.Read("smaps_rollup")); pages != "" {
		return pages.Bytes("Pss") + pages.Bytes("SwapPss")
	}
	return process.Status().Bytes("VmRSS") // A process that is not dumpable shows only this.
}

// tend measures a worker if that is due or forced, and makes an idle one the kernel's first choice to kill.
// It reports whether it measured. What a running call uses is not counted.
func (w *Worker) tend(force bool) bool {
	p := w.pool
	p.mu.Lock()
	busy, now := w.users > 0, time.Now()
	// A host may go on tidying up for a while, so the pauses between measurements start short and double.
	due := w.released && !w.retired && (force || w.lastUsed.After(w.measuredAt) || now.Sub(w.measuredAt) > min(w.measuredAt.Sub(w.lastUsed), remeasureTime))
	p.mu.Unlock()
	if !due || busy && w.way != Forked {
		return false
	}
	pids := w.keptProcesses()
	w.offerToKernel(pids)
	var bytes int64
	for _, pid := range pids {
		bytes += sizeOf(procfs.Of(pid))
		if process, _ := procfs.Of(pid).Process(); busy && process.State == procfs.Stopped {
			_ = syscall.Kill(pid, syscall.SIGCONT) // A running call's end is reported through such processes.
		}
	}
	if bytes > 0 {
		w.account.Measured(bytes, now)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	w.bytes, w.measuredAt = bytes, now
	return true
}

// offerToKernel raises the OOM scores of a worker's kept processes, unless it has a call. That would die with them.
func (w *Worker) offerToKernel(pids []int) {
	w.scoring.Lock()
	defer w.scoring.Unlock()
	w.pool.mu.Lock()
	busy := w.users > 0
	w.pool.mu.Unlock()
	for _, pid := range pids {
		// The list is from before the lock was taken, and a process in it may have run a call since.
		if !busy && (w.way != Forked || procfs.Of(pid).Read("comm") == idleName+"\n" || slices.Contains(w.lineTo(int(w.pid.Load())), pid)) {
			_ = procfs.Of(pid).SetOOMScore(firstToKill) // If it fails, the process is only as likely to be killed as any other.
		}
	}
}

// scoreForCall gives the process that is about to run a program the caller's OOM score.
// It returns a function that does the same for that process's ancestors, without which it could not go on.
func (w *Worker) scoreForCall(pid, score int) (scoreAncestors func(), err error) {
	w.scoring.Lock()
	defer w.scoring.Unlock()
	if procfs.Of(pid).SetOOMScore(score) != nil && procfs.Of(pid).OOMScore() != score {
		return nil, errors.New("its worker cannot be given the caller's OOM score")
	}
	return func() {
		if pid == w.started {
			return
		}
		for _, ancestor := range w.lineTo(pid) {
			if procfs.Of(ancestor).OOMScore() == firstToKill {
				_ = procfs.Of(ancestor).SetOOMScore(score)
			}
		}
	}, nil
}

// isWorking reports whether a thread of the worker's, or of a process below it, runs or waits for a processor or a disk.
func (w *Worker) isWorking() bool {
	return slices.ContainsFunc(append(w.descendants(), w.started), func(pid int) bool { return procfs.Of(pid).IsWorking() })
}

// signalKept sends a signal to each process that the worker keeps.
func (w *Worker) signalKept(sig syscall.Signal) {
	for _, pid := range w.keptProcesses() {
		_ = syscall.Kill(pid, sig)
	}
}
