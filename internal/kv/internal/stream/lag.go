package stream

// progress works out how far along a stream an id is. That follows from the
// counters only at the two ends, and only while XDEL has left no gap in between.
type progress struct {
	*stream
	firstID ID
}

func (s *stream) progress() progress { return progress{s, s.first().id} }

// hasGaps reports whether an entry may have been deleted at or after from.
func (p progress) hasGaps(from ID) bool {
	return p.length > 0 && p.MaxDeleted != ID{} && !p.MaxDeleted.less(p.firstID) && !p.MaxDeleted.less(from)
}

// ordinal returns how many entries were ever added up to id, or Unknown.
func (p progress) ordinal(id ID) int64 {
	switch {
	case p.Added == 0:
		return 0
	case p.LastID.less(id):
		return Unknown
	case p.length == 0 || id == p.LastID:
		return p.Added
	case p.hasGaps(ID{}):
		return Unknown
	case id.less(p.firstID):
		return p.Added - p.length
	case id == p.firstID:
		return p.Added - p.length + 1
	}
	return Unknown
}

// advance moves a group on to the entry that it is given next.
func (p progress) advance(g *group, id ID) {
	if g.EntriesRead != Unknown && !p.hasGaps(id) {
		g.EntriesRead++
	} else if p.Added != 0 {
		g.EntriesRead = p.ordinal(id)
	}
	g.LastID = id
}

// lag returns how many entries a group has yet to be given, if that is known.
func (p progress) lag(g *group) (lag int64, known bool) {
	read := g.EntriesRead
	if p.Added == 0 || read == Unknown || p.hasGaps(g.LastID) {
		read = p.ordinal(g.LastID)
	}
	return p.Added - read, read != Unknown
}
