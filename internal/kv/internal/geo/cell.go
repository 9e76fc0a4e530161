package geo

// The part of the globe that the Mercator projection covers, in degrees.
const (
	maxLongitude = 180
	maxLatitude  = 85.05112878
)

// finest is the number of bits that a score has for each coordinate.
const finest = 26

// point is a place, in degrees.
type point struct{ lon, lat float64 }

// area is a box of longitudes and latitudes.
type area struct{ min, max point }

// cell is one square of a grid of 2^bits columns and as many rows.
type cell struct {
	column, row uint32
	bits        int
}

// cellOf returns the cell of a point on a grid that ends at ±latLimit. As in
// Redis, a point on the east or north edge falls just outside the grid.
func cellOf(p point, latLimit float64, bits int) cell {
	index := func(degrees, limit float64) uint32 {
		return uint32((degrees + limit) / (limit + limit) * float64(int64(1)<<bits))
	}
	return cell{index(p.lon, maxLongitude), index(p.lat, latLimit), bits}
}

// hash interleaves the bits of the column and the row.
func (c cell) hash() uint64 { return spread(c.column)<<1 | spread(c.row) }

// spread puts a zero before each bit.
func spread(n uint32) uint64 {
	x := uint64(n)
	x = (x | x<<16) & 0x0000ffff0000ffff
	x = (x | x<<8) & 0x00ff00ff00ff00ff
	x = (x | x<<4) & 0x0f0f0f0f0f0f0f0f
	x = (x | x<<2) & 0x3333333333333333
	return (x | x<<1) & 0x5555555555555555
}

// gather undoes spread, whatever stands in place of the zeros.
func gather(x uint64) uint32 {
	x &= 0x5555555555555555
	x = (x | x>>1) & 0x3333333333333333
	x = (x | x>>2) & 0x0f0f0f0f0f0f0f0f
	x = (x | x>>4) & 0x00ff00ff00ff00ff
	x = (x | x>>8) & 0x0000ffff0000ffff
	return uint32(x | x>>16)
}

// scores returns the range from <= score < to of the points in the cell.
func (c cell) scores() (from, to float64) {
	shift := 2 * (finest - c.bits)
	return float64(c.hash() << shift), float64((c.hash() + 1) << shift)
}

func (c cell) area() area {
	edge := func(index uint32, limit float64) float64 {
		return float64(float64(index)/float64(int64(1)<<c.bits)*(limit+limit)) - limit
	}
	return area{
		point{edge(c.column, maxLongitude), edge(c.row, maxLatitude)},
		point{edge(c.column+1, maxLongitude), edge(c.row+1, maxLatitude)},
	}
}

// neighbor returns the cell so many steps away. The grid wraps around.
func (c cell) neighbor(east, north int) cell {
	mask := uint32(1)<<c.bits - 1
	if east != 0 {
		c.column = (c.column + uint32(east)) & mask
	}
	if north != 0 {
		c.row = (c.row + uint32(north)) & mask
	}
	return c
}

func (p point) score() float64 { return float64(cellOf(p, maxLatitude, finest).hash()) }

// pointOf returns the middle of the cell that a score names.
func pointOf(score float64) point {
	hash := hashOf(score)
	a := cell{gather(hash >> 1), gather(hash), finest}.area()
	return point{
		min(float64((a.min.lon+a.max.lon)/2), maxLongitude),
		min(float64((a.min.lat+a.max.lat)/2), maxLatitude),
	}
}

// hashOf converts any score, since ZADD can store any. Go leaves a conversion
// that overflows to the processor, so this spells out what Redis gets on x86.
func hashOf(score float64) uint64 {
	switch {
	case score >= 1<<64:
		return 0
	case score >= 0:
		return uint64(score)
	}
	return uint64(int64(max(score, -1<<63)))
}

// appendGeohash appends the standard geohash, whose grid reaches the poles. A
// score has bits for ten characters, and Redis adds a zero.
func (p point) appendGeohash(dst []byte) []byte {
	const alphabet = "0123456789bcdefghjkmnpqrstuvwxyz"
	hash := cellOf(p, 90, finest).hash()
	for shift := 2*finest - 5; shift >= 0; shift -= 5 {
		dst = append(dst, alphabet[hash>>shift&31])
	}
	return append(dst, '0')
}
