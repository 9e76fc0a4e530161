package kv

import (
	"github.com/copsedb/copse/internal/codec"
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/reply"
	"github.com/copsedb/copse/internal/version"
)

// SetFormat has the store behave as the builds of a data format do, so that it can
// share a log with them. A new store has this build's format.
func (s *Store) SetFormat(format int) { s.context.Format = format }

// tooNew returns the error for an operation that the store's format lacks, or "".
func (s *Store) tooNew(op []byte) (problem string) {
	defer s.release()
	op = s.cutOrigin(op)
	if s.origin.Reader != (Holder{}) && s.context.Format < version.TrackedScripts {
		return "ERR the cluster's data format cannot track what a script reads"
	}
	for _, spec := range s.commands(op) {
		if spec.Format > s.context.Format {
			if problem = spec.TooNew(nil); kindOf(op) == kindExec {
				problem = command.ExecAborted(problem)
			}
			break
		}
	}
	return problem
}

// appendRefusal appends an entry that every format takes: a journal with nothing in
// it but an error.
func appendRefusal(dst []byte, problem string) []byte {
	j, encoder := journal{reply: reply.Error(nil, problem)}, codec.Encoder(append(dst, journalHead))
	j.code(&encoder)
	return encoder.Encoded()
}
