package control

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/copsedb/copse/cluster/internal/configservice"
	"github.com/copsedb/copse/cluster/internal/paxos"
	"github.com/copsedb/copse/internal/memfs"
)

func TestMismatchedFilesAreRefused(t *testing.T) {
	one, three := []string{"n1"}, []string{"n1", "n2", "n3"}
	config := configservice.Config{Cluster: "a", Epoch: 3, Members: []configservice.Member{{Name: "n1"}}}
	for _, c := range []struct {
		saved, given       []string
		savedKey, givenKey string
		logCluster         string
		want               string
	}{
		{three, one, "", "", "a", "whose voters are [n1 n2 n3], not [n1]"},
		{three, three, "", "", "b", "the log belongs to cluster b"},
		{nil, one, "", "", "a", "voter is missing"},
		{one, one, "", "", "", "the log of epoch 3 is missing"},
		{three, three, "", "k", "a", "uses the built-in register, not the etcd key k"},
		{three, three, "k", "", "a", "uses the etcd key k, not the built-in register"},
		{three, three, "k", "l", "a", "uses the etcd key k, not the etcd key l"},
	} {
		store := paxos.Store{FS: memfs.New(), Path: "voter"}
		if c.saved != nil {
			if err := store.Sync(&paxos.State{Voters: c.saved, EtcdKey: c.savedKey, Accepted: paxos.Proposal{Value: config.Encode()}}); err != nil {
				t.Fatal(err)
			}
		}
		_, err := Open(nil, Options{Name: "n1", Voters: c.given, EtcdKey: c.givenKey, Store: store, Cluster: c.logCluster, Logger: slog.New(slog.DiscardHandler)})
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want an error with %q", err, c.want)
		}
	}
}
