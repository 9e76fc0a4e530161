package client

import (
	"errors"
	"io"
	"net"
	"strings"

	"github.com/redis/go-redis/v9"
)

// errConnectionLost ends a call that cannot move to another connection.
var errConnectionLost = errors.New("copse: the connection was lost, and its state with it")

// verdict is what the result of one attempt says about a command.
type verdict uint8

const (
	answered    verdict = iota // a reply; an error may be the command's own or a refusal
	unanswered                 // it may have run
	unavailable                // it did not run, and another node may do better
	noSession                  // it did not run, and needs a new session
	rejected                   // it did not run, and the server did not look at its id
)

// isPassing reports whether the same request may fare better later or elsewhere.
func (v verdict) isPassing() bool { return v == unanswered || v == unavailable }

func judge(err error) verdict {
	if err == nil {
		return answered
	}
	var reply redis.Error
	if !errors.As(err, &reply) {
		return unanswered
	}
	switch code, _, _ := strings.Cut(reply.Error(), " "); code {
	case "UNCERTAIN":
		return unanswered
	case "CLUSTERDOWN", "LOADING":
		return unavailable
	case "NOSESSION", "SESSIONFULL":
		return noSession
	case "FORGOTTEN", "NOAUTH", "WRONGPASS", "NOPERM", "MISCONF", "NOREPLICAS", "OOM", "BUSY", "EXECABORT":
		return rejected
	}
	if redis.IsMaxClientsError(err) {
		return unavailable
	}
	return answered
}

// isErrorReply leaves out the errors by which go-redis reports a nil.
func isErrorReply(err error) bool {
	_, reply := errors.AsType[redis.Error](err)
	return reply && !errors.Is(err, redis.Nil) && !errors.Is(err, redis.TxFailedErr)
}

func isNoSession(err error) bool { return redis.HasErrorPrefix(err, "NOSESSION") }

// isRefusedMulti recognises a transaction's error as MULTI's own. A node words its
// refusal of EXEC as EXECABORT, and go-redis reads each QUEUED into the MULTI.
func isRefusedMulti(multi redis.Cmder, err error) bool {
	status, ok := multi.(*redis.StatusCmd)
	return ok && status.Val() == "" && isErrorReply(err) && (judge(err) == answered || redis.HasErrorPrefix(err, "NOPERM"))
}

// ranNothing recognises the errors that the server gives without running a command.
func ranNothing(err error) bool {
	return judge(err) == rejected ||
		redis.HasErrorPrefix(err, "wrong number of arguments") || redis.HasErrorPrefix(err, "unknown ")
}

// isPinnedLoss recognises how a Tx or a Conn says that its one connection broke
// earlier. It never takes another. go-redis does not export the error's type.
func isPinnedLoss(err error) bool {
	return err != nil && strings.HasPrefix(err.Error(), "redis: Conn is in a bad state")
}

// isUnencodable recognises go-redis's error for an argument that it cannot send.
func isUnencodable(err error) bool {
	return err != nil && strings.HasPrefix(err.Error(), "redis: can't marshal")
}

// isFinal reports whether an error is neither the server's nor the network's, such
// as a closed client or a reply of the wrong type. It would only come again.
func isFinal(err error) bool {
	_, reply := errors.AsType[redis.Error](err)
	_, network := errors.AsType[net.Error](err)
	return err != nil && !reply && !network && !errors.Is(err, errUnreachable) &&
		!errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) && !errors.Is(err, io.ErrClosedPipe)
}
