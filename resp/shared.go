package resp

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/resp/internal/settings"
)

const offerPause = 50 * time.Millisecond

// shared returns the shared settings as this node has applied them: none while
// it is loading. It needs the lock.
func (s *Server) shared() *kv.Settings {
	if store, ok := s.node.Machine().(*kv.Store); ok {
		return store.Settings()
	}
	return nil
}

// inForce returns one of the shared settings. It needs the lock.
func (s *Server) inForce(name string) string { return s.table.Find(name).InForce(s.shared()) }

// maxCacheLease is in milliseconds. The store applies a lower limit that this
// node has yet to hear of.
func (s *Server) maxCacheLease() int64 {
	return s.shared().Int("max-cache-lease", settings.DefaultMaxCacheLease)
}

// maxBulk is the longest argument: the node's own setting until it knows the cluster's.
func (s *Server) maxBulk() int64 { return cmp.Or(s.access.maxBulk, s.settings.MaxBulk) }

// offer holds back commands until the shared settings that the node was started
// with are in force. It is nil afterwards, or if there are none.
type offer struct {
	waiting map[*conn]int // the attempt during which each began to wait
	attempt int
}

// awaitsOffer reports whether the connection must wait before it submits.
func (c *conn) awaitsOffer() bool {
	o := c.server.offer
	if o != nil && o.waiting[c] == 0 {
		o.waiting[c] = o.attempt
	}
	return o != nil
}

// startOffer brings this node's values of the shared settings to the cluster.
func (s *Server) startOffer() {
	given := s.settings
	if changes, _ := s.table.Offer(s.name, &given, nil); len(changes) > 0 {
		s.locked(func() { s.offer = &offer{waiting: map[*conn]int{}, attempt: 1} })
	}
	s.tasks.Go(func() {
		for {
			var shared *kv.Settings
			var member int64
			var holding bool
			s.locked(func() {
				shared, holding = s.shared(), s.offer != nil
				member, _ = copies(s.node.Local())
			})
			// A node with nothing to say, and nothing to take back, submits nothing.
			changes, _ := s.table.Offer(s.name, &given, shared)
			changes = append(changes, s.offerUsers(shared)...)
			if !holding && member == 1 && len(changes) == 0 {
				return
			}
			if holding || member == 1 {
				err := s.submitOffer(&given)
				if s.locked(func() { s.endAttempt(err) }); err == nil {
					return
				}
			}
			select {
			case <-s.running.Done():
				return
			case <-time.After(offerPause):
			}
		}
	})
}

func (s *Server) submitOffer(given *settings.Values) error {
	for {
		answer, err := s.node.Read(s.running, kv.AppendGetSettings(nil))
		if err != nil {
			return err
		}
		shared, err := kv.DecodeSettings(answer)
		if err != nil {
			return err
		}
		changes, overruled := s.table.Offer(s.name, given, shared)
		if changes = append(changes, s.offerUsers(shared)...); len(changes) == 0 {
			if len(overruled) > 0 {
				s.log.Warn("the cluster keeps its own value of settings that this node was given", "names", strings.Join(overruled, " "))
			}
			return nil
		}
		if answer, err = s.node.Write(s.running, kv.AppendSwapSettings(nil, shared, changes)); err != nil {
			return err
		}
		if answer[0] == '-' {
			err = fmt.Errorf("sharing this node's settings: %s", strings.TrimSpace(string(answer[1:])))
			s.finish(err)
			return err
		}
	}
}

// endAttempt lets the waiting commands run, or refuses those that have been
// held for a whole attempt, as their streams would have.
func (s *Server) endAttempt(err error) {
	o := s.offer
	if o == nil {
		return
	}
	if err == nil || errors.Is(err, cluster.ErrDiskFull) { // a full disk must not stop reads
		s.offer = nil
	}
	problem := errClusterDown
	if errors.Is(err, cluster.ErrLoading) {
		problem = errLoading
	}
	for c, since := range o.waiting {
		if s.offer != nil && since == o.attempt {
			continue
		}
		delete(o.waiting, c)
		if s.offer != nil && !c.closed {
			c.refuse(problem)
		}
		c.touch()
	}
	o.attempt++
}
