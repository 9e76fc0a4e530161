package cluster

import "testing"

func TestStatusWaitsForNeitherPlane(t *testing.T) {
	n := openJournal(t, "a")
	n.Lock()
	n.control.Lock()
	defer n.Unlock()
	defer n.control.Unlock()
	if own := n.Status().Nodes[0]; own.Role != RolePrimary || own.LeaseMillis == 0 {
		t.Errorf("after its first write the node is %+v", own)
	}
}
