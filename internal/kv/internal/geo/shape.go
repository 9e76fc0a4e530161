package geo

import (
	"math"

	"github.com/copsedb/copse/internal/kv/internal/geo/internal/trig"
)

// Redis's figures, in meters.
const (
	earthRadius = 6372797.560856
	halfEquator = 20037726.37
)

const radiansPerDegree = float64(math.Pi) / 180

func radians(degrees float64) float64 { return float64(degrees * radiansPerDegree) }

// distance is the haversine formula, in meters.
func distance(a, b point) float64 {
	across := trig.Sin((radians(b.lon) - radians(a.lon)) / 2)
	if across == 0 {
		return meridianDistance(a, b)
	}
	along := trig.Sin((radians(b.lat) - radians(a.lat)) / 2)
	haversine := float64(along*along) + float64(trig.Cos(radians(a.lat))*trig.Cos(radians(b.lat))*across*across)
	return float64(2 * earthRadius * trig.Asin(math.Sqrt(haversine)))
}

func meridianDistance(a, b point) float64 {
	return float64(earthRadius * math.Abs(radians(b.lat)-radians(a.lat)))
}

// shape is the circle or box of a search.
type shape struct {
	center point
	box    bool

	// How far it reaches from the center, in units. Both are a circle's radius.
	east, north float64
	unit        float64 // in meters
}

func (s *shape) meters(length float64) float64 { return float64(length * s.unit) }

// reach returns the distance in meters to a point, if that lies inside.
func (s *shape) reach(p point) (meters float64, inside bool) {
	if !s.box {
		meters = distance(s.center, p)
		return meters, meters <= s.meters(s.east)
	}
	if meridianDistance(s.center, p) > s.meters(s.north) || distance(p, point{s.center.lon, p.lat}) > s.meters(s.east) {
		return 0, false
	}
	return distance(s.center, p), true
}

// bounds returns an area around the shape, as wide as its side nearer the pole.
func (s *shape) bounds() area {
	up := s.meters(s.north) / earthRadius / radiansPerDegree
	widest := s.center.lat + up
	if s.center.lat < 0 {
		widest = s.center.lat - up
	}
	side := s.meters(s.east) / earthRadius / trig.Cos(radians(widest)) / radiansPerDegree
	return area{point{s.center.lon - side, s.center.lat - up}, point{s.center.lon + side, s.center.lat + up}}
}

// gridBits estimates the finest grid on which nine cells cover the shape.
func (s *shape) gridBits() int {
	radius := s.east
	if s.box {
		radius = math.Sqrt(float64(s.east*s.east) + float64(s.north*s.north))
	}
	if radius = s.meters(radius); radius == 0 {
		return finest
	}
	bits := -1
	for ; radius < halfEquator; radius *= 2 {
		bits++
	}
	// Cells narrow towards the poles.
	if math.Abs(s.center.lat) > 66 {
		bits--
	}
	if math.Abs(s.center.lat) > 80 {
		bits--
	}
	return min(max(bits, 1), finest)
}

// cells returns the distinct cells to search. They are Redis's, in its order,
// because that is the order of an unsorted reply.
func (s *shape) cells() []cell {
	want := s.bounds()
	middle := cellOf(s.center, maxLatitude, s.gridBits())
	tooFine := middle.neighbor(0, 1).area().max.lat < want.max.lat || middle.neighbor(0, -1).area().min.lat > want.min.lat ||
		middle.neighbor(1, 0).area().max.lon < want.max.lon || middle.neighbor(-1, 0).area().min.lon > want.min.lon
	if tooFine && middle.bits > 1 {
		middle = cellOf(s.center, maxLatitude, middle.bits-1)
	}
	have := middle.area()
	cells := make([]cell, 0, 9)
	for _, step := range [...]struct{ east, north int }{{0, 0}, {0, 1}, {0, -1}, {1, 0}, {-1, 0}, {1, 1}, {-1, 1}, {1, -1}, {-1, -1}} {
		needless := step.north > 0 && have.max.lat > want.max.lat || step.north < 0 && have.min.lat < want.min.lat ||
			step.east > 0 && have.max.lon > want.max.lon || step.east < 0 && have.min.lon < want.min.lon
		if middle.bits == 1 {
			// With two rows and two columns, a step back ends where a step forward does.
			needless = step.east < 0 || step.north < 0
		}
		if !needless {
			cells = append(cells, middle.neighbor(step.east, step.north))
		}
	}
	return cells
}
