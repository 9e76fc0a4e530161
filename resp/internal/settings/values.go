package settings

import (
	"maps"
	"path/filepath"
	"strings"
	"time"
)

// Values holds every setting, and never changes. The fields are those that are
// read for each connection or command.
//
// For a shared setting it holds what this node was started with. The value in
// force is in the replicated state: see Table.Overlay.
type Values struct {
	Port          int64
	ProtectedMode bool
	MaxClients    int64
	Timeout       int64 // seconds
	KeepAlive     int64 // seconds
	MaxBulk       int64
	MaxInput      int64
	MaxOutput     [classes]OutputLimit

	SlowerThan     time.Duration // negative if SLOWLOG is off
	MaxSlowLog     int64
	SpikeThreshold time.Duration // 0 if LATENCY records no events
	TrackLatency   bool

	text map[string]string
}

func newValues(text map[string]string) Values {
	v := Values{text: text}
	v.Port, v.ProtectedMode = v.Int("port"), v.Bool("protected-mode")
	v.MaxClients, v.Timeout, v.KeepAlive = v.Int("maxclients"), v.Int("timeout"), v.Int("tcp-keepalive")
	v.MaxBulk, v.MaxInput = v.Int("proto-max-bulk-len"), v.Int("client-query-buffer-limit")
	v.MaxOutput, _ = parseOutputLimits(v.Text("client-output-buffer-limit")) // it was checked when it was set
	v.SlowerThan, v.MaxSlowLog = v.duration("slowlog-log-slower-than", time.Microsecond), v.Int("slowlog-max-len")
	v.SpikeThreshold, v.TrackLatency = v.duration("latency-monitor-threshold", time.Millisecond), v.Bool("latency-tracking")
	return v
}

func (v *Values) duration(name string, unit time.Duration) time.Duration {
	return min(time.Duration(v.Int(name)), maxLong/unit) * unit
}

// Text returns what a setting was given, or its default. That includes a pinned one.
func (v *Values) Text(name string) string { return v.text[name] }

// Bool returns a setting that is yes or no.
func (v *Values) Bool(name string) bool { return v.text[name] == "yes" }

// Int returns a setting that is a number.
func (v *Values) Int(name string) int64 {
	n, _ := parseInt(v.text[name])
	return n
}

// Words returns a setting that is a list.
func (v *Values) Words(name string) []string { return strings.Fields(v.text[name]) }

// Path returns a setting that names a file. As in Redis, a relative one is
// under dir, if that was given.
func (v *Values) Path(name string) string {
	path := v.text[name]
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(v.text["dir"], path)
}

// With returns v with one value, which is not checked, replaced.
func (v *Values) With(name, value string) Values {
	text := maps.Clone(v.text)
	text[name] = value
	return newValues(text)
}
