package client

import (
	"strconv"
	"sync/atomic"

	"github.com/redis/go-redis/v9"
)

// state is what is known of a step.
type state uint8

const (
	pending  state = iota // no attempt has run it, and none ever will
	doubtful              // an attempt may have run it, or may yet
	stored                // it ran, and the server holds its reply
	settled               // its commands hold their results
)

// step is what one request id covers: a command, or MULTI to EXEC.
type step struct {
	cmds    []redis.Cmder
	traits  traits
	members []traits // of a transaction's commands
	state   state
	id      requestID
	tally   *tally // of a write's latest attempt
}

func (s *step) writes() bool { return s.traits&writes != 0 }

// settle ends the step with an error that is not its own reply.
func (s *step) settle(err error) {
	for _, cmd := range s.cmds {
		if raw, ok := cmd.(*redis.RawCmd); ok {
			raw.SetVal(nil)
		}
		cmd.SetErr(err)
	}
	s.state = settled
}

// settleWithReply ends the step with the error that the server stored for it.
func (s *step) settleWithReply(reply error) {
	if s.settle(reply); len(s.cmds) == 1 {
		setErrorReply(s.cmds[0], reply)
	}
}

// appendAttempt appends the step's commands as they are to be sent.
//
// A stored reply is known by its id alone, so it is fetched with a probe in the place
// of each write. A node that refuses the write still answers those, and nothing is
// applied again if it refuses the MULTI.
func (s *step) appendAttempt(dst []redis.Cmder, done uint64) []redis.Cmder {
	setErr(s.cmds, nil)
	if !s.writes() {
		return append(dst, s.cmds...)
	}
	last := len(s.cmds) - 1
	for i, cmd := range s.cmds[:last] {
		if s.state == stored && s.members[i]&(writes|unlisted) != 0 {
			cmd = once{cmd, probeArgs()}
		}
		dst = append(dst, cmd)
	}
	args := s.cmds[last].Args()
	if s.state == stored && last == 0 {
		args = probeArgs()
	}
	s.tally = &tally{done: done}
	return append(dst, once{s.cmds[last], append(s.id.prefix(s.tally), args...)})
}

// sends is how often the latest attempt put a write on a connection.
func (s *step) sends() int32 {
	if s.tally == nil {
		return 0
	}
	return s.tally.sends.Load()
}

// once is a command that is sent with other arguments, and reads its own reply.
type once struct {
	redis.Cmder
	args []any
}

func (o once) Args() []any { return o.args }

// tally is the last number of a ONCE, and counts how often go-redis encodes it. A
// hook added with AddHook may repeat an attempt, and report only how the repeat went.
type tally struct {
	done  uint64
	sends atomic.Int32
}

func (t *tally) String() string { return strconv.FormatUint(t.done, 10) }

func (t *tally) MarshalBinary() ([]byte, error) {
	t.sends.Add(1)
	return strconv.AppendUint(nil, t.done, 10), nil
}
