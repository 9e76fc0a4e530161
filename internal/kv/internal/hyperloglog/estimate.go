package hyperloglog

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// rankBits is how much of a hash is left once it has chosen a register.
const rankBits = 64 - indexBits

// place returns the register of an element, and the rank that it offers there.
func place(element []byte) (index int, rank uint8) {
	h := murmur64A(element)
	return int(h % registers), uint8(bits.TrailingZeros64(h>>indexBits|1<<rankBits) + 1)
}

// murmur64A is Austin Appleby's MurmurHash64A, with the seed that Redis uses.
func murmur64A(b []byte) uint64 {
	const seed, multiplier, shift = 0xadc83b19, 0xc6a4a7935bd1e995, 47
	h := seed ^ uint64(len(b))*multiplier
	for ; len(b) >= 8; b = b[8:] {
		k := binary.LittleEndian.Uint64(b) * multiplier
		h = (h ^ (k^k>>shift)*multiplier) * multiplier
	}
	if len(b) > 0 {
		var tail [8]byte
		copy(tail[:], b)
		h = (h ^ binary.LittleEndian.Uint64(tail[:])) * multiplier
	}
	h = (h ^ h>>shift) * multiplier
	return h ^ h>>shift
}

// histogram counts the registers of each rank.
type histogram [registerMask + 1]int32

// histogram reports false if the sketch is corrupt.
func (s sketch) histogram() (h histogram, ok bool) {
	if !s.isDense() {
		ok = s.eachRun(func(_ int, r run) { h[r.rank] += int32(r.length) })
		return h, ok
	}
	for i := 0; i < registers; i += 4 {
		g := s.group(i)
		h[g&registerMask]++
		h[g>>registerBits&registerMask]++
		h[g>>(2*registerBits)&registerMask]++
		h[g>>(3*registerBits)&registerMask]++
	}
	return h, true
}

func (r *ranks) histogram() (h histogram) {
	for _, rank := range r {
		h[rank&registerMask]++
	}
	return h
}

// estimate is Otmar Ertl's improved estimator, which Redis uses too.
//
// Products here are converted to float64 before they are added. That forbids a
// fused multiply-add, which would round differently on some processors.
func (h *histogram) estimate() int64 {
	const m, alpha = registers, 0.5 / math.Ln2
	z := float64(m * tau(float64(m-h[rankBits+1])/m))
	for rank := rankBits; rank >= 1; rank-- {
		z = float64((z + float64(h[rank])) * 0.5)
	}
	z += float64(m * sigma(float64(h[0])/m))
	if count := math.Round(alpha * m * m / z); count < math.MaxInt64 {
		return int64(count)
	}
	return math.MinInt64 // as Redis on x86; only forged registers get here
}

// sigma corrects for the share x of registers that are still zero.
func sigma(x float64) float64 {
	if x == 1 {
		return math.Inf(1)
	}
	sum := x
	for weight, before := 1.0, -1.0; sum != before; weight *= 2 {
		x *= x
		before, sum = sum, sum+float64(x*weight)
	}
	return sum
}

// tau corrects for full registers; x is the share of the others.
func tau(x float64) float64 {
	if x == 0 || x == 1 {
		return 0
	}
	sum := 1 - x
	for weight, before := 0.5, -1.0; sum != before; weight /= 2 {
		x = math.Sqrt(x)
		before, sum = sum, sum-float64((1-x)*(1-x)*weight)
	}
	return sum / 3
}
