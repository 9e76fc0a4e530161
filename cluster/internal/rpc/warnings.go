package rpc

import (
	"log/slog"
	"sync"
	"time"
)

const (
	warningPeriod = 30 * time.Second
	maxWarnings   = 64 // per period
)

// warnings logs each kind of trouble with each peer once per period, since a
// peer that is down or misconfigured fails several times a second.
type warnings struct {
	logger *slog.Logger

	mu    sync.Mutex
	since time.Time
	seen  map[[2]string]bool
}

func newWarnings(logger *slog.Logger) *warnings {
	return &warnings{logger: logger, seen: map[[2]string]bool{}}
}

// warn reports whether it logged.
func (w *warnings) warn(what, peer string, err error) bool {
	news := w.isNews([2]string{what, peer})
	if news {
		w.logger.Warn(what, "peer", peer, "error", err)
	}
	return news
}

func (w *warnings) isNews(key [2]string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if time.Since(w.since) > warningPeriod {
		w.since = time.Now()
		clear(w.seen)
	}
	if w.seen[key] || len(w.seen) >= maxWarnings {
		return false
	}
	w.seen[key] = true
	return true
}
