package geo

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/zset"
)

// dialect is the syntax of one of the search commands.
type dialect struct {
	named    bool // options give the center and the shape, as in GEOSEARCH
	byMember bool // otherwise: the center is a member, not a point
	stores   bool // GEOSEARCHSTORE, or a GEORADIUS that takes STORE
}

// firstOption returns the position at which the options start.
func (d dialect) firstOption() int {
	switch {
	case d.named && d.stores:
		return 3
	case d.named:
		return 2
	case d.byMember:
		return 5
	}
	return 6
}

// query is a request to search.
type query struct {
	dialect
	shape
	set zset.Set

	withDist, withHash, withCoord bool

	order    int   // 1 for nearest first, -1 for farthest first, 0 for as found
	count    int64 // 0 for all
	anyFound bool  // stop at the first count found

	destination [][]byte // the key to store at, if it has an element
	storeDist   bool

	fromMember, fromPoint, byRadius bool
}

func (q *query) parse(args [][]byte) (problem string) {
	switch {
	case q.named && q.stores:
		q.destination = args[1:2]
	case q.named:
	case !q.byMember:
		if q.center, problem = parsePoint(args[2:]); problem == "" {
			problem = q.parseRadius(args[4:])
		}
	case q.set.Len() > 0: // for an absent key Redis does not look at the radius
		if problem = q.centerOn(args[2]); problem == "" {
			problem = q.parseRadius(args[3:])
		}
	}
	for rest := args[q.firstOption():]; problem == "" && len(rest) > 0; {
		var used int
		used, problem = q.takeOption(rest)
		rest = rest[used:]
	}
	if problem != "" {
		return problem
	}
	return q.conflict(args[0])
}

// takeOption reads the option at args[0], and returns how many arguments it has.
func (q *query) takeOption(args [][]byte) (used int, problem string) {
	is := func(word string, values int) bool { return len(args) > values && command.Is(args[0], word) }
	switch {
	case is("withdist", 0):
		q.withDist = true
	case is("withhash", 0):
		q.withHash = true
	case is("withcoord", 0):
		q.withCoord = true
	case is("any", 0):
		q.anyFound = true
	case is("asc", 0):
		q.order = 1
	case is("desc", 0):
		q.order = -1
	case is("count", 1):
		return 2, q.parseCount(args[1])
	case q.stores && q.named && is("storedist", 0):
		q.storeDist = true
	case q.stores && !q.named && (is("store", 1) || is("storedist", 1)):
		q.destination, q.storeDist = args[1:2], is("storedist", 1)
		return 2, ""
	case q.named && !q.fromPoint && is("frommember", 1):
		q.fromMember = true
		return 2, q.centerOn(args[1])
	case q.named && !q.fromMember && is("fromlonlat", 2):
		q.fromPoint = true
		q.center, problem = parsePoint(args[1:])
		return 3, problem
	case q.named && !q.box && is("byradius", 2):
		q.byRadius = true
		return 3, q.parseRadius(args[1:])
	case q.named && !q.byRadius && is("bybox", 3):
		q.box = true
		return 4, q.parseBox(args[1:])
	default:
		return 0, command.ErrSyntax
	}
	return 1, ""
}

// conflict returns the error for options that do not go together, if any.
func (q *query) conflict(name []byte) string {
	const extras = " is not compatible with WITHDIST, WITHHASH and WITHCOORD options"
	switch storesExtras := q.destination != nil && q.fields() > 1; {
	case storesExtras && q.named:
		return "ERR GEOSEARCHSTORE" + extras
	case storesExtras:
		return "ERR STORE option in GEORADIUS" + extras
	case q.named && !q.fromMember && !q.fromPoint:
		return "ERR exactly one of FROMMEMBER or FROMLONLAT can be specified for " + string(name)
	case q.named && !q.byRadius && !q.box:
		return "ERR exactly one of BYRADIUS and BYBOX can be specified for " + string(name)
	case q.anyFound && q.count == 0:
		return "ERR the ANY argument requires COUNT argument"
	}
	return ""
}

// fields counts what the reply tells of each member, its name included.
func (q *query) fields() int {
	n := 1
	for _, with := range [...]bool{q.withDist, q.withHash, q.withCoord} {
		if with {
			n++
		}
	}
	return n
}

func (q *query) centerOn(member []byte) (problem string) {
	var found bool
	if q.center, found = locate(q.set, member); !found && q.set.Len() > 0 {
		return "ERR could not decode requested zset member"
	}
	return ""
}

func (q *query) parseCount(arg []byte) (problem string) {
	var ok bool
	if q.count, ok = command.ParseInt(arg); !ok {
		return command.ErrNotInteger
	}
	if q.count <= 0 {
		return "ERR COUNT must be > 0"
	}
	return ""
}

func (q *query) parseRadius(args [][]byte) (problem string) {
	radius, ok := zset.ParseFloat(args[0])
	if !ok {
		return "ERR need numeric radius"
	}
	if radius < 0 {
		return "ERR radius cannot be negative"
	}
	q.east, q.north = radius, radius
	q.unit, problem = parseUnit(args[1])
	return problem
}

func (q *query) parseBox(args [][]byte) (problem string) {
	width, ok := zset.ParseFloat(args[0])
	if !ok {
		return "ERR need numeric width"
	}
	height, ok := zset.ParseFloat(args[1])
	if !ok {
		return "ERR need numeric height"
	}
	if width < 0 || height < 0 {
		return "ERR height or width cannot be negative"
	}
	q.east, q.north = width/2, height/2
	q.unit, problem = parseUnit(args[2])
	return problem
}

// findKeys serves GEORADIUS and GEORADIUSBYMEMBER, where the last STORE counts.
func (d dialect) findKeys(dst []command.Key, args [][]byte) []command.Key {
	dst = append(dst, command.Key{Index: 1, Access: reveal})
	destination := 0
	for i := d.firstOption(); i+1 < len(args); i++ {
		if command.Is(args[i], "store") || command.Is(args[i], "storedist") {
			i++
			destination = i
		}
	}
	if destination != 0 {
		dst = append(dst, command.Key{Index: destination, Access: overwrite})
	}
	return dst
}
