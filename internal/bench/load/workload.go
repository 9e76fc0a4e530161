package load

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"strconv"

	"github.com/tidwall/redcon"
)

// Key names key number i, as redis-benchmark does.
func Key(i int) string { return fmt.Sprintf("key:%012d", i) }

// workload chooses and encodes commands by patching templates.
type workload struct {
	random         *rand.Rand
	zipfian        *zipfian // nil for uniform keys
	keys           uint64
	writeShare     float64
	valueSize      int
	get, set, wait []byte // set ends before its value's length
	valueLength    []byte
}

func newWorkload(cfg Config) *workload {
	w := &workload{
		random: rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())),
		keys:   uint64(cfg.Keys), writeShare: cfg.WritePercent / 100, valueSize: cfg.ValueSize,
		get: encode(2, "GET", Key(0)), set: encode(3, "SET", Key(0)),
		valueLength: fmt.Appendf(nil, "$%d\r\n", cfg.ValueSize),
	}
	if cfg.Zipfian {
		w.zipfian = new(newZipfian(cfg.Keys))
	}
	if cfg.Wait > 0 {
		w.wait = encode(3, "WAIT", strconv.Itoa(cfg.Wait), "0")
	}
	return w
}

// encode returns the first words of a command that has length of them.
func encode(length int, words ...string) []byte {
	out := redcon.AppendArray(nil, length)
	for _, word := range words {
		out = redcon.AppendBulkString(out, word)
	}
	return out
}

func (w *workload) next() (key uint64, write bool) {
	write = w.random.Float64() < w.writeShare
	if w.zipfian != nil {
		return scatter(w.zipfian.rank(w.random), w.keys), write
	}
	return w.random.Uint64N(w.keys), write
}

func appendKeyed(out, template []byte, key uint64) []byte {
	out = append(out, template...)
	for i := len(out) - len("0\r\n"); key > 0; i-- {
		out[i] = '0' + byte(key%10)
		key /= 10
	}
	return out
}

// appendSet makes a fresh printable value each time, since a repeated one
// would flatter a server that compresses its snapshots.
func (w *workload) appendSet(out []byte, key uint64) []byte {
	out = append(appendKeyed(out, w.set, key), w.valueLength...)
	end := len(out) + w.valueSize
	for len(out) < end {
		out = binary.LittleEndian.AppendUint64(out, w.random.Uint64()&0x3f3f3f3f3f3f3f3f+0x3030303030303030)
	}
	return append(append(out[:end], '\r', '\n'), w.wait...)
}
