package keyspace

// Class is a class of keyspace event, by its letter in notify-keyspace-events.
type Class byte

// The classes of event.
const (
	GenericEvent   Class = 'g'
	StringEvent    Class = '$'
	ListEvent      Class = 'l'
	SetEvent       Class = 's'
	HashEvent      Class = 'h'
	SortedSetEvent Class = 'z'
	StreamEvent    Class = 't'
	ExpiredEvent   Class = 'x' // announced by the keyspace itself
	EvictedEvent   Class = 'e' // likewise
	MissEvent      Class = 'm' // likewise
	NewKeyEvent    Class = 'n' // likewise
)

// Event is a keyspace notification.
type Event struct {
	Class Class
	Name  string
	DB    int
	Key   []byte // good only until the listener returns
}

// Notify announces an event on a key of the selected database.
func (tx *Tx) Notify(class Class, name string, key []byte) {
	if tx.Listener != nil {
		tx.Listener(Event{class, name, tx.DB, key})
	}
}
