package keyspace

// Order says which keys are evicted first.
type Order uint8

// The orders. Under NoEviction no key is ever chosen.
const (
	NoEviction Order = iota
	LeastRecent
	LeastFrequent
	AnyOrder
	SoonestDeadline // implies Volatile
)

// Policy is the memory limit, and the way to keep to it.
type Policy struct {
	Limit    int64 // in bytes; 0 is none
	Order    Order
	Volatile bool // only keys with a deadline are evicted
	Samples  int  // how many keys are looked at for each victim

	// LogFactor slows the rise of a key's frequency, and DecayMinutes is how long
	// it takes to fall by one, or 0 if it never does.
	LogFactor, DecayMinutes int64
}
