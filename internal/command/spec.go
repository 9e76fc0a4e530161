// Package command describes commands. One row says how a command is checked,
// where it is routed, which keys it touches and what COMMAND tells of it.
package command

// Spec is one row of a command table.
type Spec struct {
	// Name is in lower case. A subcommand is written with its own name alone;
	// in a Table it becomes "parent|name".
	Name string

	// Arity counts the arguments, the name included. -n means at least n.
	Arity int

	Flags Flags

	// Format is the first data format that has the command, if that is not the oldest.
	// Any command of the keyspace can reach the log, a read too, and a replica of an
	// older format would pass over it. So it is refused until the cluster has this one.
	Format int

	// Keys gives the keys at fixed positions.
	Keys KeyRange

	// FindKeys, if set, replaces Keys for finding keys: it appends them all to
	// dst. The arity has been checked, but nothing else about args.
	FindKeys func(dst []Key, args [][]byte) []Key

	// Access says what is done to each key of Keys in turn. The last element
	// stands for all further keys, or for those that FindKeys adds. If it is
	// empty, the Write flag decides.
	Access []Access

	// RefineAccess, if set, gives the access to the keys of Keys in a request
	// whose options decide it, as SET's do.
	RefineAccess func(args [][]byte) Access

	// Categories are the ACL categories. A Table adds those that follow from
	// Flags: read, write, admin, dangerous, pubsub, blocking, fast and slow.
	Categories Categories

	Group   string // the section of the manual: "string", "generic", "server"
	Since   string // the Redis version that introduced the command
	Summary string

	// Subcommands are chosen by the second argument.
	Subcommands []Spec

	// ID is set by NewTable: the row's index in Table.Rows, for slices of
	// handlers or counters. It changes between builds, so never store it.
	ID int
}

// Flags are a command's properties.
type Flags uint32

// The flags up to AllowBusy are Redis's, in the order that COMMAND lists them.
const (
	Write    Flags = 1 << iota // goes through the log
	ReadOnly                   // reads the keyspace
	DenyOOM                    // may use more memory
	Admin
	PubSub
	NoScript
	Blocking
	Loading
	Stale
	SkipMonitor
	SkipSlowlog
	Fast
	NoAuth
	NoMandatoryKeys
	NoAsyncLoading
	NoMulti
	MovableKeys // set by NewTable on rows with FindKeys
	AllowBusy

	// WholeDB marks a command that reads or writes keys which it does not
	// name. COMMAND does not show it, nor the flags below.
	WholeDB

	// AnyDB marks a write that may reach other databases than the selected one.
	AnyDB

	// Internal marks a row that only the front end sends to the store. It is not
	// in the table that clients' requests are resolved against.
	Internal

	// MayReplicate marks a command that goes through the log though Redis does not
	// call it a write, as EVAL. COMMAND does not show it.
	MayReplicate
)

const flagNames = "write readonly denyoom admin pubsub noscript blocking loading stale skip_monitor " +
	"skip_slowlog fast no_auth no_mandatory_keys no_async_loading no_multi movablekeys allow_busy"

// Has reports whether any of the given flags is set.
func (f Flags) Has(flags Flags) bool { return f&flags != 0 }

// Categories is a set of ACL categories.
type Categories uint32

// The ACL categories, in the order that COMMAND lists them.
const (
	CatKeyspace Categories = 1 << iota
	CatRead
	CatWrite
	CatSet
	CatSortedSet
	CatList
	CatHash
	CatString
	CatBitmap
	CatHyperLogLog
	CatGeo
	CatStream
	CatPubSub
	CatAdmin
	CatFast
	CatSlow
	CatBlocking
	CatDangerous
	CatConnection
	CatTransaction
	CatScripting
)

const categoryNames = "keyspace read write set sortedset list hash string bitmap hyperloglog geo stream " +
	"pubsub admin fast slow blocking dangerous connection transaction scripting"

// Names lists the categories in c, without the "@".
func (c Categories) Names() []string { return bitNames(uint32(c), categoryNames) }

// ParseCategory returns the category of that name, in any case.
func ParseCategory(name []byte) (Categories, bool) {
	for i, known := range (^Categories(0)).Names() {
		if Is(name, known) {
			return 1 << i, true
		}
	}
	return 0, false
}

func impliedCategories(s *Spec) Categories {
	c := s.Categories
	if s.Flags.Has(Write) {
		c |= CatWrite
	}
	if s.Flags.Has(ReadOnly) && c&CatScripting == 0 {
		c |= CatRead
	}
	if s.Flags.Has(Admin) {
		c |= CatAdmin | CatDangerous
	}
	if s.Flags.Has(PubSub) {
		c |= CatPubSub
	}
	if s.Flags.Has(Blocking) {
		c |= CatBlocking
	}
	if s.Flags.Has(Fast) {
		return c | CatFast
	}
	return c | CatSlow
}

// Accepts reports whether the command takes n arguments, its name included.
func (s *Spec) Accepts(n int) bool {
	return n == s.Arity || s.Arity < 0 && n >= -s.Arity
}
