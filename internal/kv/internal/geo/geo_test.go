package geo_test

import (
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
)

func TestPlacesInBothForms(t *testing.T) {
	for _, far := range []string{"far", strings.Repeat("far", 30)} {
		h := kvtest.New(t, kv.New)
		h.Do("geoadd", "g", "-100", "-50", far)
		h.Script(`
			geoadd g 13.361389 38.115556 Palermo 15.087269 37.502669 Catania => :2
			geoadd g 1 1 a 0 86 b        => -ERR invalid longitude,latitude pair 0.000000,86.000000
			zscore g Palermo             => $16 3479099956230698
			geodist g Palermo Catania km => $8 166.2742
			geohash g Palermo a          => *2 $11 sqc8b49rny0 $-1
			geopos g Palermo a           => *2 *2 $20 13.36138933897018433 $20 38.11555639549629859 *-1
			georadius g 15 37 200 km count 1 withdist             => *1 *2 $7 Catania $7 56.4413
			geosearch g frommember Palermo bybox 400 400 km desc  => *2 $7 Catania $7 Palermo
			geosearchstore g g fromlonlat 15 37 byradius 100 km storedist => :1
			zscore g Catania             => $16 56.4412578701582`)
	}
}

// The checksum pins every bit of what searches store. A processor or a compiler
// that fails here would make replicas drift apart.
func TestStoredDistancesAreTheSameEverywhere(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	place := func() []string {
		return []string{fmt.Sprint(random.IntN(360e6)-180e6, "e-6"), fmt.Sprint(random.IntN(170e6)-85e6, "e-6")}
	}
	h, add := kvtest.New(t, kv.New), []string{"geoadd", "g"}
	for i := range 500 {
		add = append(append(add, place()...), fmt.Sprint(i))
	}
	h.Do(add...)
	var stored []byte
	for i := range 40 {
		shape := []string{"byradius", fmt.Sprint(400 * i), "mi"}
		if i%2 == 0 {
			shape = []string{"bybox", fmt.Sprint(700 * i), fmt.Sprint(300 * i), "km"}
		}
		h.Do(slices.Concat([]string{"geosearchstore", "d", "g", "storedist", "fromlonlat"}, place(), shape)...)
		stored = append(stored, h.Do("zrange", "d", "0", "-1", "withscores")...)
	}
	if got, want := fmt.Sprintf("%d bytes, %08x", len(stored), crc32.ChecksumIEEE(stored)), "264332 bytes, 2a954b07"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestRadiusCommandsNameTheKeyThatTheyWrite(t *testing.T) {
	table := command.NewTable(kv.Commands())
	for request, want := range map[string][]string{
		"georadius g 1 2 3 m count 1":               {"g"},
		"georadius g 1 2 3 m store a storedist b":   {"g", "b"},
		"georadiusbymember g store 3 m store a":     {"g", "a"},
		"georadiusbymember g m 3 m store store asc": {"g", "store"},
	} {
		var args [][]byte
		for word := range strings.FieldsSeq(request) {
			args = append(args, []byte(word))
		}
		var got []string
		for _, key := range table.Lookup(args[0]).AppendKeys(nil, args) {
			got = append(got, string(args[key.Index]))
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: keys %q, want %q", request, got, want)
		}
	}
}
