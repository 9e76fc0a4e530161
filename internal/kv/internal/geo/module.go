// Package geo holds the commands that treat a sorted set as places on a map. A
// member's score is the 52-bit geohash of its place.
//
// Searches store their results, so every replica must compute the same bits.
// Go may fuse a multiplication with an addition, even across statements, unless
// a float64 conversion stands between them. No such conversion here is idle,
// and the trigonometry comes from package trig instead of math.
package geo

import (
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
)

const (
	reveal    = command.RO | command.Returns
	overwrite = command.OW | command.Updates
)

// Module returns the commands.
func Module() handler.Module {
	const read, grow = command.ReadOnly, command.Write | command.DenyOOM
	row := func(name string, run handler.Func, arity int, flags command.Flags, since, summary string,
		access ...command.Access) handler.Row {
		return handler.Row{Run: run, Spec: command.Spec{Name: name, Arity: arity, Flags: flags,
			Keys: command.KeyRange{First: 1, Last: len(access), Step: 1}, Access: access, Since: since, Summary: summary}}
	}
	radiusRow := func(name string, d dialect, summary string) handler.Row {
		r := row(name, d.search, -d.firstOption(), grow, "3.2.0", summary, reveal)
		r.FindKeys, r.Access = d.findKeys, append(r.Access, overwrite)
		return r
	}

	return handler.Module{
		Group:      "geo",
		Categories: command.CatGeo,
		Rows: []handler.Row{
			row("geoadd", geoAdd, -5, grow, "3.2.0", "Puts members at longitudes and latitudes.", command.RW|command.Updates),
			row("geodist", geoDist, -4, read, "3.2.0", "Measures how far apart two members are.", reveal),
			row("geohash", geoHash, -2, read, "3.2.0", "Reads the places of members as geohash text.", reveal),
			row("geopos", geoPos, -2, read, "3.2.0", "Reads the longitudes and latitudes of members.", reveal),
			radiusRow("georadius", dialect{stores: true}, "Lists or stores the members near a point."),
			row("georadius_ro", dialect{}.search, -6, read, "3.2.10", "Lists the members near a point.", reveal),
			radiusRow("georadiusbymember", dialect{byMember: true, stores: true}, "Lists or stores the members near another."),
			row("georadiusbymember_ro", dialect{byMember: true}.search, -5, read, "3.2.10", "Lists the members near another.", reveal),
			row("geosearch", dialect{named: true}.search, -7, read, "6.2.0", "Lists the members in a circle or a box.", reveal),
			row("geosearchstore", dialect{named: true, stores: true}.search, -8, grow, "6.2.0", "Stores the members in a circle or a box.", overwrite, reveal),
		},
	}
}
