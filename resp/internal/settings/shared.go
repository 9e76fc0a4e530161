package settings

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/copsedb/copse/internal/kv"
)

// stored is the value for the replicated table, where a default is left out.
func (s *Setting) stored(v *Values) string {
	if value := v.Text(s.Name); value != s.Initial {
		return value
	}
	return ""
}

// InForce returns a shared setting's value.
func (s *Setting) InForce(shared *kv.Settings) string { return cmp.Or(shared.Get(s.Name), s.Initial) }

// Overlay returns v with the shared settings that are in force.
func (t Table) Overlay(v *Values, shared *kv.Settings) Values {
	text := maps.Clone(v.text)
	for _, s := range t {
		if s.Class == Shared {
			text[s.Name] = s.InForce(shared)
		}
	}
	return newValues(text)
}

// Split sorts the pairs of a CONFIG SET, which gave changed, into those for this
// node and those for the replicated table.
func (t Table) Split(changed *Values, pairs [][2]string) (local, shared [][2]string) {
	for _, pair := range pairs {
		if s := t.Find(pair[0]); s.Class == Shared {
			shared = append(shared, [2]string{s.Name, s.stored(changed)})
		} else {
			local = append(local, pair)
		}
	}
	return local, shared
}

// givenKey names the replicated record of what a node's file last said.
func givenKey(node, name string) string { return "given " + node + " " + name }

// IsNews reports whether what a node's files say of a setting or a user takes
// effect, given what they said before, which is "" if they did not speak of it.
//
// It must be new for that node. Otherwise every restart would undo a CONFIG SET
// or an ACL SETUSER, and files that disagree would take turns. A node's first word
// is no news if another has said the same: it may come after a change that the
// other node has already served.
func IsNews(said, before string, saidByAnother bool) bool {
	return said != before && (before != "" || !saidByAnother)
}

// Offer returns the changes that a node which starts with v makes to the
// replicated table, and the settings on which the two then still disagree.
//
// A value takes effect if it IsNews. One that is withdrawn goes back to the
// default, unless it has been replaced since.
func (t Table) Offer(node string, v *Values, shared *kv.Settings) (changes [][2]string, overruled []string) {
	for _, s := range t {
		if s.Class != Shared {
			continue
		}
		given, before, current := s.stored(v), shared.Get(givenKey(node, s.Name)), shared.Get(s.Name)
		if given != before {
			changes = append(changes, [2]string{givenKey(node, s.Name), given})
		}
		switch {
		case given == current:
		case IsNews(given, before, saidByAny(shared, s.Name, given)) && (given != "" || current == before):
			changes = append(changes, [2]string{s.Name, given})
		case given != "":
			overruled = append(overruled, s.Name)
		}
	}
	return changes, overruled
}

func saidByAny(shared *kv.Settings, name, value string) bool {
	return slices.ContainsFunc(shared.Names(), func(key string) bool {
		return strings.HasPrefix(key, "given ") && strings.HasSuffix(key, " "+name) && shared.Get(key) == value
	})
}

// Records returns the changes that note v as what a node's file now says.
func (t Table) Records(node string, v *Values) (changes [][2]string) {
	for _, s := range t {
		if s.Class == Shared {
			changes = append(changes, [2]string{givenKey(node, s.Name), s.stored(v)})
		}
	}
	return changes
}
