package harness

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

const shownLines = 60

// Process is a program that can be started, signalled and started again. Its
// methods fail the test that made it, so call them from that test's goroutine.
type Process struct {
	Name string
	// Path, Args, Env (added to the test's own) and Stdin apply at the next Launch.
	Path  string
	Args  []string
	Env   []string
	Stdin string

	t       testing.TB
	logPath string
	cmd     *exec.Cmd
	exited  chan struct{}
}

// NewProcess prepares a program without starting it.
func NewProcess(t testing.TB, name, path string, args ...string) *Process {
	t.Helper()
	p := &Process{Name: name, Path: path, Args: args, t: t, logPath: filepath.Join(Dir(t), "output")}
	t.Cleanup(p.finish)
	return p
}

func (p *Process) finish() {
	p.Kill()
	output := p.Output()
	for _, sign := range []string{"WARNING: DATA RACE", "\npanic: ", "\nfatal error: "} {
		if i := strings.Index("\n"+output, sign); i >= 0 {
			p.t.Errorf("%s went wrong:\n%.6000s", p.Name, output[max(i-1, 0):])
			return
		}
	}
	if p.t.Failed() && output != "" {
		lines := strings.SplitAfter(output, "\n")
		p.t.Logf("output of %s:\n%s", p.Name, strings.Join(lines[max(0, len(lines)-shownLines):], ""))
	}
}

// Launch starts the program and does not wait for anything.
func (p *Process) Launch() {
	p.t.Helper()
	if p.Running() {
		p.t.Fatalf("%s is already running", p.Name)
	}
	log, err := os.OpenFile(p.logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		p.t.Fatal(err)
	}
	box := sandboxOf(p.t)
	cmd := exec.Command(p.Path, p.Args...)
	cmd.Dir = filepath.Dir(p.logPath)
	// By default the race detector adds a second to every exit.
	cmd.Env = slices.Concat([]string{"GORACE=atexit_sleep_ms=0"}, os.Environ(), p.Env)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(p.Stdin), log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: box.group}
	box.forking.Lock()
	err = cmd.Start()
	box.forking.Unlock()
	if err := errors.Join(err, log.Close()); err != nil {
		p.t.Fatalf("starting %s: %v", p.Name, err)
	}
	exited := make(chan struct{})
	p.cmd, p.exited = cmd, exited
	go func() {
		_ = cmd.Wait() // the outcome is in cmd.ProcessState
		close(exited)
	}()
}

// Running reports whether the program was launched and has not exited.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return p.cmd != nil
	}
}

// PID is the id of the process that was launched last.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Signal sends a signal, unless the program has exited.
func (p *Process) Signal(sig syscall.Signal) {
	p.t.Helper()
	if !p.Running() {
		return
	}
	if err := p.cmd.Process.Signal(sig); err != nil && !errors.Is(err, os.ErrProcessDone) {
		p.t.Errorf("signalling %s: %v", p.Name, err)
	}
}

// Wait waits for the program to exit and returns its status, or -1 if a signal ended it.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.t.Fatalf("gave up waiting for %s to exit", p.Name)
	}
	return p.cmd.ProcessState.ExitCode()
}

// Kill is kill -9. It returns when the process is gone.
func (p *Process) Kill() {
	p.t.Helper()
	if p.Running() {
		p.Signal(syscall.SIGKILL)
		p.Wait()
	}
}

// Stop sends SIGTERM and requires a clean exit.
func (p *Process) Stop() {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	if status := p.Wait(); status != 0 {
		p.t.Fatalf("%s exited with status %d after SIGTERM", p.Name, status)
	}
}

// Pause freezes the process with SIGSTOP. It returns once every thread has
// stopped, which on a busy machine is well after the signal was sent.
func (p *Process) Pause() {
	p.t.Helper()
	p.Signal(syscall.SIGSTOP)
	Await(p.t, p.Name+" to stop", func() bool { return !p.Running() || stopped(p.PID()) })
}

func stopped(pid int) bool {
	if runtime.GOOS != "linux" {
		state, err := exec.Command("ps", "-o", "state=", "-p", strconv.Itoa(pid)).Output()
		return err == nil && bytes.Contains(state, []byte("T"))
	}
	pattern := fmt.Sprintf("/proc/%d/task/*/status", pid)
	threads, _ := filepath.Glob(pattern) // the pattern is well formed
	for _, path := range threads {
		if status, err := os.ReadFile(path); err != nil || !bytes.Contains(status, []byte("\nState:\tT")) {
			return false
		}
	}
	// A thread may have started another just before it stopped.
	again, _ := filepath.Glob(pattern)
	return len(threads) > 0 && slices.Equal(threads, again)
}

// Resume undoes Pause.
func (p *Process) Resume() { p.Signal(syscall.SIGCONT) }

// Output is all that the program has written to stdout and stderr, over all launches.
func (p *Process) Output() string {
	b, err := os.ReadFile(p.logPath)
	if err != nil && p.cmd != nil {
		p.t.Error(err)
	}
	return string(b)
}

// Run launches the program, waits for it, and returns its output and exit status.
func (p *Process) Run() (output string, status int) {
	p.t.Helper()
	p.Launch()
	status = p.Wait()
	return p.Output(), status
}

// Copse runs the copse binary to its end.
func Copse(t testing.TB, args ...string) (output string, status int) {
	t.Helper()
	return NewProcess(t, "copse "+strings.Join(args, " "), Binary(t), args...).Run()
}
