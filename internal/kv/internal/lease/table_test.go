package lease

import (
	"strings"
	"testing"
	"time"
)

func TestTableIsBounded(t *testing.T) {
	var table Table
	if !table.Add(Lease{ID: 1, Key: strings.Repeat("k", MaxBytes)}, 0) || table.Add(Lease{ID: 2, Key: "k"}, 0) {
		t.Fatal("the limit on bytes is not where it should be")
	}
	table.End(1, nil)
	for id := range uint64(MaxLeases + 1) {
		if added := table.Add(Lease{ID: id, Key: "k", Length: time.Duration(id % 16)}, 0); added != (id < MaxLeases) {
			t.Fatalf("adding lease %d: %v", id, added)
		}
	}
	for batch := make([]uint64, 0, 1000); table.Due(8); {
		for _, id := range table.AppendDue(batch, 8) {
			if id%16 >= 8 {
				t.Fatalf("lease %d is due early", id)
			}
			table.End(id, nil)
		}
	}
	if table.Len() != MaxLeases/2 || !table.Add(Lease{ID: MaxLeases, Key: "k"}, 0) {
		t.Fatalf("%d leases are left, or there is no room", table.Len())
	}
}
