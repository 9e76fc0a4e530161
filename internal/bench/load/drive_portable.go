package load

import (
	"context"
	"fmt"
	"sync"
	"time"
)

// portable gives each link a reader and a writer: a batch larger than the
// socket buffers is answered while it is still being sent.
type portable struct {
	mu sync.Mutex // guards run
	*run
	wake []chan struct{} // parallel to links
	stop context.CancelCauseFunc
}

func drivePortable(ctx context.Context, r *run) error {
	var workers sync.WaitGroup
	defer workers.Wait()
	defer r.hangUp()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	p := &portable{run: r, stop: stop}
	for range r.links {
		wake := make(chan struct{}, 1)
		wake <- struct{}{}
		p.wake = append(p.wake, wake)
	}
	r.begin()
	for _, l := range r.links {
		workers.Go(func() { p.write(ctx, l) })
		workers.Go(func() { p.read(l) })
	}
	ticker := time.NewTicker(tickEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
		p.mu.Lock()
		over, err := r.over(), r.tick(ctx, r.now())
		p.mu.Unlock()
		if over {
			return nil
		}
		if err != nil {
			return err
		}
	}
}

func (p *portable) write(ctx context.Context, l *link) {
	var batch []byte
	for {
		select {
		case <-ctx.Done():
			return
		case <-p.wake[l.index]:
		}
		p.mu.Lock()
		batch, l.out = l.out, batch[:0]
		p.mu.Unlock()
		if _, err := l.conn.Write(batch); err != nil {
			p.stop(fmt.Errorf("writing to %s: %w", l.addr, err))
			return
		}
	}
}

func (p *portable) read(l *link) {
	buffer := make([]byte, 16<<10)
	for {
		n, err := l.conn.Read(buffer)
		if err != nil {
			p.stop(fmt.Errorf("reading from %s: %w", l.addr, err))
			return
		}
		p.mu.Lock()
		reissued, err := p.receive(l, buffer[:n], p.now())
		over := p.over()
		p.mu.Unlock()
		if err != nil || over {
			p.stop(err)
			return
		}
		if !reissued {
			continue
		}
		for _, l := range l.client.links {
			select {
			case p.wake[l.index] <- struct{}{}:
			default:
			}
		}
	}
}
