// Package load drives a RESP server with a closed-loop mix of GET and SET.
// Each client sends a batch, waits for all its replies, and sends the next.
package load

import (
	"errors"
	"fmt"
	"net"
	"time"
)

const (
	maxClients  = 10_000
	maxKeys     = 2_000_000_000
	maxInFlight = 1 << 30 // bytes of requests over all clients
	maxSamples  = 1_000_000
)

// Config describes one run.
type Config struct {
	Addrs     []string // clients are dealt out over these
	WriteAddr string   // if set, every write goes here, as Redis replicas require
	Password  string

	Clients, Pipeline int
	WritePercent      float64
	Keys, ValueSize   int
	Zipfian           bool
	Wait              int // if positive, a write includes WAIT for so many replicas

	Warmup, Duration time.Duration
	// Fill replaces the mix, Warmup and Duration: each key is written once.
	Fill bool

	Timeout        time.Duration // the longest silence, or wait for a connection
	Interval       time.Duration // if positive, the step of Result.Timeline
	TolerateErrors bool          // count error replies and go on

	Started  func()                 // if set, called once all clients are connected
	Progress func(fraction float64) // if set, called a few times a second
}

// Validate reports the first setting that is out of range.
func (c Config) Validate() error {
	for _, addr := range c.Addrs {
		if _, _, err := net.SplitHostPort(addr); err != nil {
			return fmt.Errorf("address %q is not HOST:PORT", addr)
		}
	}
	switch {
	case len(c.Addrs) == 0:
		return errors.New("no address to drive")
	case c.Clients < len(c.Addrs) || c.Clients > maxClients:
		return fmt.Errorf("clients must be from %d (one per address) to %d", len(c.Addrs), maxClients)
	case c.Keys < 1 || c.Keys > maxKeys:
		return fmt.Errorf("keys must be from 1 to %d", maxKeys)
	case !(c.WritePercent >= 0 && c.WritePercent <= 100):
		return errors.New("writes must be a percentage from 0 to 100")
	case c.Pipeline < 1:
		return errors.New("pipeline must be at least 1")
	case c.ValueSize < 0 || c.Wait < 0 || c.Warmup < 0 || c.Interval < 0:
		return errors.New("value size, wait, warm-up and interval cannot be negative")
	case float64(c.Clients)*float64(c.Pipeline)*(float64(c.ValueSize)+100) > maxInFlight:
		return errors.New("clients, pipeline and value size put more than 1 GiB in flight")
	case c.Timeout <= 0 || !c.Fill && c.Duration <= 0:
		return errors.New("duration and timeout must be positive")
	case c.Interval > 0 && c.Duration/c.Interval > maxSamples:
		return fmt.Errorf("the interval gives more than %d samples", maxSamples)
	}
	return nil
}

// Preload returns the run that writes each of c's keys once.
func (c Config) Preload() Config {
	if c.WriteAddr != "" {
		c.Addrs, c.WriteAddr = []string{c.WriteAddr}, ""
	}
	c.Fill, c.Wait, c.Interval = true, 0, 0
	c.Clients = max(16, len(c.Addrs))
	c.Pipeline = min(32, 1+(1<<20)/(max(c.ValueSize, 0)+1))
	return c
}
