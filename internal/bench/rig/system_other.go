//go:build !linux

package rig

import (
	"errors"
	"fmt"
	"os/exec"
	"strconv"
	"syscall"
	"time"
)

// CPUs lists the cores to which processes can be pinned: none here.
func CPUs() []int { return nil }

// Pin needs Linux.
func Pin(...int) error { return errors.New("pinning needs Linux") }

// Limit needs Linux.
func (g *Group) Limit(float64) error { return errors.New("a CPU quota needs Linux") }

func startOn(cmd *exec.Cmd, _ int) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	return cmd.Start()
}

// Usage reads what the node has used.
func (n *Node) Usage() (Usage, error) {
	out, err := exec.Command("ps", "-S", "-o", "time=", "-o", "rss=", "-p", strconv.Itoa(n.pid)).Output()
	if err != nil {
		return Usage{}, fmt.Errorf("running ps: %w", err)
	}
	var minutes, seconds float64
	var kibibytes int64
	if _, err := fmt.Sscanf(string(out), "%f:%f %d", &minutes, &seconds, &kibibytes); err != nil {
		return Usage{}, fmt.Errorf("reading %q from ps: %w", out, err)
	}
	return Usage{CPU: time.Duration((minutes*60 + seconds) * float64(time.Second)), Resident: kibibytes << 10}, nil
}
