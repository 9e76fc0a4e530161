package load

import (
	"context"
	"fmt"
	"time"
)

// tickEvery is how often an I/O loop calls run.tick.
const tickEvery = 100 * time.Millisecond

// run is the state of one run, apart from its I/O. Times count from began.
type run struct {
	cfg      Config
	workload *workload
	clients  []*client
	links    []*link
	retired  int
	issued   uint64

	began         time.Time
	heardAt       time.Duration
	reads, writes histogram
	result        Result
	unsampled     Sample // takes what falls outside the timeline
}

// Run drives the servers until the run is over and every reply is in.
func Run(ctx context.Context, cfg Config) (Result, error) {
	return runWith(ctx, cfg, driveNative)
}

func runWith(ctx context.Context, cfg Config, drive func(context.Context, *run) error) (Result, error) {
	if err := cfg.Validate(); err != nil {
		return Result{}, err
	}
	if cfg.Fill {
		cfg.Warmup = 0
	}
	r := &run{cfg: cfg, workload: newWorkload(cfg)}
	if cfg.Interval > 0 {
		r.result.Timeline = make([]Sample, cfg.Duration/cfg.Interval)
		for i := range r.result.Timeline {
			r.result.Timeline[i].Seconds = (time.Duration(i) * cfg.Interval).Seconds()
		}
	}
	defer r.hangUp()
	if err := r.connect(ctx); err != nil {
		return Result{}, err
	}
	if err := drive(ctx, r); err != nil {
		return Result{}, err
	}
	return r.summarize(), nil
}

func (r *run) hangUp() {
	for _, l := range r.links {
		_ = l.conn.Close() // perhaps for the second time
	}
}

// begin starts the clock and prepares every client's first batch.
func (r *run) begin() {
	if r.cfg.Started != nil {
		r.cfg.Started()
	}
	r.began = time.Now()
	for _, c := range r.clients {
		r.issue(c, 0)
	}
}

func (r *run) now() time.Duration { return time.Since(r.began) }
func (r *run) over() bool         { return r.retired == len(r.clients) }

func (r *run) tick(ctx context.Context, now time.Duration) error {
	if now-r.heardAt > r.cfg.Timeout {
		return fmt.Errorf("no reply for %v", r.cfg.Timeout)
	}
	switch {
	case r.cfg.Progress == nil:
	case r.cfg.Fill:
		r.cfg.Progress(float64(r.issued) / float64(r.cfg.Keys))
	default:
		r.cfg.Progress(min(1, float64(now)/float64(r.cfg.Warmup+r.cfg.Duration)))
	}
	return context.Cause(ctx)
}

func (r *run) sample(now time.Duration) *Sample {
	if r.cfg.Interval > 0 && now >= r.cfg.Warmup {
		if i := int((now - r.cfg.Warmup) / r.cfg.Interval); i < len(r.result.Timeline) {
			return &r.result.Timeline[i]
		}
	}
	return &r.unsampled
}

func (r *run) fail(message []byte, now time.Duration) error {
	if !r.cfg.TolerateErrors {
		return fmt.Errorf("error reply: %s", message)
	}
	if r.result.Errors == 0 {
		r.result.FirstError = string(message)
	}
	r.result.Errors++
	r.sample(now).Errors++
	return nil
}
