package resp

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
)

const (
	errUnselected = "ERR SELECT was refused, so this connection takes no writes until a SELECT succeeds"
	errUnlogged   = "NOAUTH A login was refused, so this connection takes no writes until one succeeds."
)

// unmet records that a refusal has failed a change of database or of user.
//
// The next write may be the late end of that pipeline, and meant for the new
// database, or the start of a retry, and meant for the old one. Nothing tells the
// two apart, so no write runs until the client has chosen again.
type unmet struct {
	selected bool // the latest SELECT was refused, and named db, which is not the connection's
	db       int
	login    bool // the latest login was refused, and named another user
}

// objection returns the error for a command that could do harm in the wrong
// database or as the wrong user.
func (u unmet) objection(spec *command.Spec) string {
	writes := spec.Flags.Has(command.Write | command.MayReplicate)
	switch {
	case u.login && (writes || spec.Flags.Has(command.Admin)):
		return errUnlogged
	case u.selected && (writes || spec.Name == "watch"):
		return errUnselected
	}
	return ""
}

// noteUnmet records what a rejected command leaves undone that later ones rely on.
// Inside MULTI there is no need, since the whole transaction is aborted.
func (c *conn) noteUnmet(spec *command.Spec, args [][]byte, problem string) {
	if spec == nil || c.multi != nil || problem != c.refusal.problem && problem != errUnselected {
		return
	}
	switch spec.Name {
	case "watch":
		c.missWatch(args[1:])
	case "select":
		if db, ok := command.ParseInt(args[1]); ok && db >= 0 && db < kv.Databases {
			c.unmet.selected, c.unmet.db = int(db) != c.db, int(db)
		}
	case "auth", "hello":
		if user, _, given := credentials(spec.Name, args); given {
			c.unmet.login = string(user) != c.userName()
		}
	}
}

// intendedDB is the database that the client last asked for.
func (c *conn) intendedDB() int {
	if c.unmet.selected {
		return c.unmet.db
	}
	return c.db
}
