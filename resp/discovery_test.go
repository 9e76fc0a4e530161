package resp

import (
	"slices"
	"testing"

	"github.com/copsedb/copse/cluster"
)

func TestAMasterNamedOnlyBetweenTwoSurveysIsSwitchedFrom(t *testing.T) {
	var d discovery
	for _, addr := range []string{"a:1", "b:2", "b:2", "a:1"} {
		d.update(cluster.Status{Nodes: []cluster.NodeStatus{{Name: addr, Announce: addr, Role: cluster.RolePrimary}}})
	}
	if want := []string{"a 1 b 2", "b 2 a 1"}; !slices.Equal(d.switches, want) {
		t.Errorf("the switches are %q, want %q", d.switches, want)
	}
}
