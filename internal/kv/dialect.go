package kv

import (
	"errors"

	"github.com/copsedb/copse/internal/exactlyonce"
	"github.com/copsedb/copse/internal/reply"
)

// Dialect has the reply table around the store answer in RESP too.
func (s *Store) Dialect() exactlyonce.Dialect { return dialect{} }

type dialect struct{}

func (dialect) Opened(dst []byte, session uint64) []byte { return reply.Int(dst, int64(session)) }

func (dialect) Closed(dst []byte) []byte { return reply.OK(dst) }

func (dialect) Refused(dst []byte, reason error) []byte {
	switch {
	case errors.Is(reason, exactlyonce.ErrNoSession):
		return reply.Error(dst, "NOSESSION The session is unknown, closed or evicted")
	case errors.Is(reason, exactlyonce.ErrForgotten):
		return reply.Error(dst, "FORGOTTEN The reply to this sequence number was acknowledged and is gone")
	case errors.Is(reason, exactlyonce.ErrDropped):
		return reply.Error(dst, "FORGOTTEN The command has run, but its reply was too large to keep")
	case errors.Is(reason, exactlyonce.ErrBacklog):
		return reply.Error(dst, "SESSIONFULL The session holds too many unacknowledged replies")
	}
	return reply.Error(dst, "ERR "+reason.Error())
}
