package rig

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
	"time"

	"golang.org/x/sys/unix"
)

// CPUs lists the cores to which processes can be pinned.
func CPUs() (cpus []int) {
	var set unix.CPUSet
	if unix.SchedGetaffinity(0, &set) != nil {
		return nil
	}
	for cpu := 0; len(cpus) < set.Count(); cpu++ {
		if set.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}

// Pin confines this process, and the children that it starts, to the cores.
func Pin(cpus ...int) error {
	var set unix.CPUSet
	for _, cpu := range cpus {
		set.Set(cpu)
	}
	// The second pass catches a thread that was born during the first.
	for range 2 {
		threads, err := os.ReadDir("/proc/self/task")
		if err != nil {
			return err
		}
		for _, thread := range threads {
			id, err := strconv.Atoi(thread.Name())
			if err == nil {
				err = unix.SchedSetaffinity(id, &set)
			}
			if err != nil && !errors.Is(err, unix.ESRCH) {
				return fmt.Errorf("pinning to cores %v: %w", cpus, err)
			}
		}
	}
	runtime.SetDefaultGOMAXPROCS()
	return nil
}

// startOn pins the forking thread, so that the child sees one core from its
// first instruction. The child dies with this process, however that ends.
func startOn(cmd *exec.Cmd, cpu int) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if cpu == AnyCPU {
		return cmd.Start()
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var before, one unix.CPUSet
	one.Set(cpu)
	if err := unix.SchedGetaffinity(0, &before); err != nil {
		return err
	}
	if err := unix.SchedSetaffinity(0, &one); err != nil {
		return err
	}
	defer func() { _ = unix.SchedSetaffinity(0, &before) }() // valid a moment ago
	return cmd.Start()
}

// Usage reads what the node has used. CPU time moves in steps of 10 ms.
func (n *Node) Usage() (Usage, error) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", n.pid))
	if err != nil {
		return Usage{}, err
	}
	// Fields as proc(5) numbers them; the third follows the name.
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	field := func(number int) int64 {
		value, failure := strconv.ParseInt(fields[number-3], 10, 64)
		err = errors.Join(err, failure)
		return value
	}
	usage := Usage{
		CPU:      time.Duration(field(14)+field(15)+field(16)+field(17)) * 10 * time.Millisecond,
		Resident: field(24) * int64(os.Getpagesize()),
	}
	return usage, err
}

// Limit gives each node a share of one core, by a new cgroup below this
// process's own. The period is short so that throttling looks like a slow
// core, not like a pause.
func (g *Group) Limit(share float64) error {
	const period = 10_000 // µs
	own, err := os.ReadFile("/proc/self/cgroup")
	if err != nil {
		return err
	}
	quota := strconv.Itoa(int(share * period))
	var parent string
	var settings [][2]string
	for line := range strings.Lines(string(own)) {
		_, rest, _ := strings.Cut(strings.TrimSpace(line), ":")
		controllers, path, _ := strings.Cut(rest, ":")
		if slices.Contains(strings.Split(controllers, ","), "cpu") {
			parent = filepath.Join("/sys/fs/cgroup", controllers, path)
			settings = [][2]string{{"cpu.cfs_period_us", strconv.Itoa(period)}, {"cpu.cfs_quota_us", quota}}
		} else if controllers == "" && parent == "" {
			parent = filepath.Join("/sys/fs/cgroup", path)
			settings = [][2]string{{"cpu.max", fmt.Sprint(quota, " ", period)}}
		}
	}
	if _, err := os.Stat(filepath.Join(parent, "cgroup.procs")); err != nil {
		return fmt.Errorf("finding this process's cgroup: %w", err)
	}
	for _, n := range g.Nodes {
		dir, err := os.MkdirTemp(parent, "copse-bench-")
		if err != nil {
			return err
		}
		g.cgroups = append(g.cgroups, dir)
		for _, setting := range append(settings, [2]string{"cgroup.procs", strconv.Itoa(n.pid)}) {
			if err := os.WriteFile(filepath.Join(dir, setting[0]), []byte(setting[1]), 0o600); err != nil {
				return err
			}
		}
	}
	return nil
}
