package geo

import (
	"bytes"
	"fmt"
	"math"
	"strconv"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/zset"
)

// The parsers of this package return the error to reply with, if any.

func parsePoint(args [][]byte) (p point, problem string) {
	lon, lonOK := zset.ParseFloat(args[0])
	lat, latOK := zset.ParseFloat(args[1])
	if !lonOK || !latOK {
		return p, command.ErrNotFloat
	}
	if math.Abs(lon) > maxLongitude || math.Abs(lat) > maxLatitude {
		return p, "ERR invalid longitude,latitude pair " + printedByC(lon) + "," + printedByC(lat)
	}
	return point{lon, lat}, ""
}

func printedByC(f float64) string {
	switch {
	case math.IsInf(f, 1):
		return "inf"
	case math.IsInf(f, -1):
		return "-inf"
	}
	return fmt.Sprintf("%f", f)
}

func parseUnit(arg []byte) (meters float64, problem string) {
	switch {
	case command.Is(arg, "m"):
		return 1, ""
	case command.Is(arg, "km"):
		return 1000, ""
	case command.Is(arg, "ft"):
		return 0.3048, ""
	case command.Is(arg, "mi"):
		return 1609.34, ""
	}
	return 0, "ERR unsupported unit provided. please use M, KM, FT, MI"
}

func replyDistance(c *handler.Context, d float64) {
	var text [32]byte
	c.Bulk(strconv.AppendFloat(text[:0], d, 'f', 4, 64))
}

// replyPoint gives each coordinate to 17 places, less trailing zeros.
func replyPoint(c *handler.Context, p point) {
	c.Array(2)
	for _, degrees := range [...]float64{p.lon, p.lat} {
		var buf [32]byte
		text := bytes.TrimRight(strconv.AppendFloat(buf[:0], degrees, 'f', 17, 64), "0")
		if text = bytes.TrimSuffix(text, []byte(".")); c.RESP3 {
			c.Call.Reply = append(append(append(c.Call.Reply, ','), text...), "\r\n"...)
		} else {
			c.Bulk(text)
		}
	}
}

func geoAdd(c *handler.Context, args [][]byte) {
	var o zset.AddOptions
	triples := args[2:]
	for ; len(triples) > 0; triples = triples[1:] {
		nx, xx, ch := command.Is(triples[0], "nx"), command.Is(triples[0], "xx"), command.Is(triples[0], "ch")
		if !nx && !xx && !ch {
			break
		}
		o.NX, o.XX, o.CH = o.NX || nx, o.XX || xx, o.CH || ch
	}
	if len(triples) == 0 || len(triples)%3 != 0 || o.NX && o.XX {
		c.Error(command.ErrSyntax)
		return
	}
	entries := make([]zset.Entry, 0, 8)
	for ; len(triples) > 0; triples = triples[3:] {
		p, problem := parsePoint(triples)
		if problem != "" {
			c.Error(problem)
			return
		}
		entries = append(entries, zset.Entry{Member: triples[2], Score: p.score()})
	}
	zset.Add(c, args[1], entries, o)
}

func locate(s zset.Set, member []byte) (p point, found bool) {
	score, found := s.Score(member)
	return pointOf(score), found
}

func geoPos(c *handler.Context, args [][]byte) {
	if s, ok := zset.Read(c, args[1]); ok {
		c.Array(len(args) - 2)
		for _, member := range args[2:] {
			if p, found := locate(s, member); found {
				replyPoint(c, p)
			} else {
				c.NullArray()
			}
		}
	}
}

func geoHash(c *handler.Context, args [][]byte) {
	if s, ok := zset.Read(c, args[1]); ok {
		c.Array(len(args) - 2)
		for _, member := range args[2:] {
			if p, found := locate(s, member); found {
				var text [11]byte
				c.Bulk(p.appendGeohash(text[:0]))
			} else {
				c.Null()
			}
		}
	}
}

func geoDist(c *handler.Context, args [][]byte) {
	unit, problem := 1.0, ""
	if len(args) == 5 {
		unit, problem = parseUnit(args[4])
	} else if len(args) > 5 {
		problem = command.ErrSyntax
	}
	if problem != "" {
		c.Error(problem)
		return
	}
	s, ok := zset.Read(c, args[1])
	if !ok {
		return
	}
	a, foundA := locate(s, args[2])
	if b, foundB := locate(s, args[3]); foundA && foundB {
		replyDistance(c, distance(a, b)/unit)
	} else {
		c.Null()
	}
}
