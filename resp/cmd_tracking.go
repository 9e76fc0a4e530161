package resp

import (
	"fmt"
	"slices"
	"strings"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/reply"
)

// maxPrefixes is how many prefixes one connection may track, each up to maxLabel.
const maxPrefixes = 1024

// tracking is what CLIENT TRACKING has turned on for a connection.
type tracking struct {
	broadcast, optIn, optOut, noLoop bool
	prefixes                         []string
	redirect                         int64

	caching   bool                // CLIENT CACHING reverses the default for the next command
	broken    bool                // the redirect was found to be gone
	untracked bool                // a script has read a key for which the table had no room
	batch     map[string]struct{} // changed keys under prefixes, not yet announced
}

// wantsKeys reports whether the keys of the present command are to be tracked.
// T may be nil.
func (t *tracking) wantsKeys() bool { return t != nil && !t.broadcast && t.optIn == t.caching }

func (c *conn) redirection() int64 {
	if c.tracking == nil {
		return -1
	}
	return c.tracking.redirect
}

func clientTracking(c *conn, dst []byte, args [][]byte) []byte {
	next, problem := c.parseTracking(args[3:])
	switch {
	case problem != "":
	case command.Is(args[2], "off"):
		c.stopTracking()
	case !command.Is(args[2], "on"):
		problem = command.ErrSyntax
	default:
		if problem = next.conflict(c.tracking); problem == "" {
			c.startTracking(next)
		}
	}
	if problem != "" {
		return reply.Error(dst, problem)
	}
	return reply.OK(dst)
}

func (c *conn) parseTracking(options [][]byte) (t *tracking, problem string) {
	t = new(tracking)
	for i := 0; i < len(options); i++ {
		switch option, more := options[i], i+1 < len(options); {
		case command.Is(option, "redirect") && more:
			if i++; t.redirect != 0 {
				return nil, "ERR A client can only redirect to a single other client"
			}
			var ok bool
			if t.redirect, ok = command.ParseInt(options[i]); !ok {
				return nil, command.ErrNotInteger
			}
			if c.server.conns[t.redirect] == nil {
				return nil, "ERR The client ID you want redirect to does not exist"
			}
		case command.Is(option, "prefix") && more:
			if i++; len(options[i]) > maxLabel {
				return nil, fmt.Sprintf("ERR Prefixes cannot be longer than %d bytes.", maxLabel)
			}
			t.prefixes = append(t.prefixes, string(options[i]))
		case command.Is(option, "bcast"):
			t.broadcast = true
		case command.Is(option, "optin"):
			t.optIn = true
		case command.Is(option, "optout"):
			t.optOut = true
		case command.Is(option, "noloop"):
			t.noLoop = true
		default:
			return nil, command.ErrSyntax
		}
	}
	return t, ""
}

// conflict returns what keeps these options from following old, which may be nil.
func (t *tracking) conflict(old *tracking) (problem string) {
	const restart = "before disabling tracking for this client, and then re-enabling it with a different mode."
	var held []string
	if old != nil {
		held = old.prefixes
	}
	switch {
	case !t.broadcast && len(t.prefixes) > 0:
		return "ERR PREFIX option requires BCAST mode to be enabled"
	case old != nil && old.broadcast != t.broadcast:
		return "ERR You can't switch BCAST mode on/off " + restart
	case t.broadcast && (t.optIn || t.optOut):
		return "ERR OPTIN and OPTOUT are not compatible with BCAST"
	case t.optIn && t.optOut:
		return "ERR You can't specify both OPTIN mode and OPTOUT mode"
	case old != nil && (t.optIn && old.optOut || t.optOut && old.optIn):
		return "ERR You can't switch OPTIN/OPTOUT mode " + restart
	case len(held)+len(t.prefixes) > maxPrefixes:
		return "ERR too many prefixes"
	}
	const overlap = "ERR Prefix '%s' overlaps with %s prefix '%s'. Prefixes for a single client must not overlap."
	for i, prefix := range t.prefixes {
		overlaps := func(other string) bool { return strings.HasPrefix(prefix, other) || strings.HasPrefix(other, prefix) }
		if j := slices.IndexFunc(held, overlaps); j >= 0 {
			return fmt.Sprintf(overlap, prefix, "an existing", held[j])
		}
		if j := slices.IndexFunc(t.prefixes[i+1:], overlaps); j >= 0 {
			return fmt.Sprintf(overlap, prefix, "another provided", t.prefixes[i+1+j])
		}
	}
	return ""
}

func (c *conn) startTracking(next *tracking) {
	t := &c.server.tracker
	if t.clients == nil {
		t.clients, t.prefixes = map[int64]*conn{}, map[string]map[*conn]struct{}{}
	}
	if next.batch = map[string]struct{}{}; next.broadcast && len(next.prefixes) == 0 {
		next.prefixes = []string{""}
	}
	for _, prefix := range next.prefixes {
		if t.prefixes[prefix] == nil {
			t.prefixes[prefix] = map[*conn]struct{}{}
		}
		t.prefixes[prefix][c] = struct{}{}
	}
	old := c.tracking
	if old != nil {
		next.prefixes, next.batch, next.untracked = append(next.prefixes, old.prefixes...), old.batch, old.untracked
	}
	slices.Sort(next.prefixes)
	next.prefixes = slices.Compact(next.prefixes)
	c.tracking, t.clients[c.id] = next, c
	if c.executing && old == nil {
		c.sendInvalidation(nil) // the transaction's reads have run already, untracked
	}
}

func (c *conn) stopTracking() {
	if c.tracking == nil {
		return
	}
	t := &c.server.tracker
	for _, prefix := range c.tracking.prefixes {
		if delete(t.prefixes[prefix], c); len(t.prefixes[prefix]) == 0 {
			delete(t.prefixes, prefix)
		}
	}
	if delete(t.clients, c.id); len(t.clients) == 0 {
		t.forgetReaders()
	}
	c.tracking = nil
}

func clientCaching(c *conn, dst []byte, args [][]byte) []byte {
	t, yes, no := c.tracking, command.Is(args[2], "yes"), command.Is(args[2], "no")
	switch {
	case t == nil:
		return reply.Error(dst, "ERR CLIENT CACHING can be called only when the client is in tracking mode "+
			"with OPTIN or OPTOUT mode enabled")
	case yes && !t.optIn:
		return reply.Error(dst, "ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
	case no && !t.optOut:
		return reply.Error(dst, "ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
	case !yes && !no:
		return reply.Error(dst, command.ErrSyntax)
	}
	t.caching = true
	return reply.OK(dst)
}

// endCaching ends the effect of CLIENT CACHING after a command. As in Redis it
// lasts through a transaction and through other CLIENT commands.
func (c *conn) endCaching(args [][]byte) {
	if c.tracking != nil && c.multi == nil && c.waiter == nil && !command.Is(args[0], "client") {
		c.tracking.caching = false
	}
}

func clientGetRedir(c *conn, dst []byte, _ [][]byte) []byte { return reply.Int(dst, c.redirection()) }

func clientTrackingInfo(c *conn, dst []byte, _ [][]byte) []byte {
	t, flags := c.tracking, []string{"on"}
	if t == nil {
		t, flags[0] = new(tracking), "off"
	}
	for _, flag := range []struct {
		name string
		set  bool
	}{
		{"bcast", t.broadcast}, {"optin", t.optIn}, {"caching-yes", t.optIn && t.caching}, {"optout", t.optOut},
		{"caching-no", t.optOut && t.caching}, {"noloop", t.noLoop}, {"broken_redirect", t.broken},
	} {
		if flag.set {
			flags = append(flags, flag.name)
		}
	}
	dst = appendBulks(reply.Map(dst, c.resp3, 3), "flags")
	dst = appendBulks(reply.Set(dst, c.resp3, len(flags)), flags...)
	dst = reply.Int(appendBulks(dst, "redirect"), c.redirection())
	return appendBulks(reply.Array(appendBulks(dst, "prefixes"), len(t.prefixes)), t.prefixes...)
}
