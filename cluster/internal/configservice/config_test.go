package configservice

import (
	"errors"
	"testing"

	"github.com/copsedb/copse/cluster/internal/invariant"
)

func TestWhichConfigsMayFollow(t *testing.T) {
	members := []Member{{Name: "a"}, {Name: "b"}}
	old := Config{Cluster: "c", Version: 7, Epoch: 3, Reserved: 5, Primary: "a", Members: members}
	for name, c := range map[string]struct {
		change func(*Config)
		broken bool
	}{
		"the reserved epoch goes live": {func(c *Config) { c.Epoch, c.Primary = 5, "b" }, false},
		"some configs were missed":     {func(c *Config) { c.Epoch, c.Reserved = 8, 9 }, false},
		"the version stays":            {func(c *Config) { c.Version, c.Reserved = 7, 6 }, true},
		"another cluster":              {func(c *Config) { c.Cluster = "d" }, true},
		"the epoch goes back":          {func(c *Config) { c.Epoch = 2 }, true},
		"the reservation goes back":    {func(c *Config) { c.Reserved = 4 }, true},
		"an overtaken epoch goes live": {func(c *Config) { c.Epoch = 4 }, true},
		"an epoch is not reserved":     {func(c *Config) { c.Epoch = 6 }, true},
		"a second primary":             {func(c *Config) { c.Primary = "b" }, true},
		"a member leaves an epoch":     {func(c *Config) { c.Members = members[:1] }, true},
		"a stranger leads":             {func(c *Config) { c.Epoch, c.Primary = 5, "z" }, true},
	} {
		next := old
		next.Version++
		c.change(&next)
		if err := next.CheckFollows(&old); errors.Is(err, invariant.ErrBroken) != c.broken {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// A released build must find nothing new in a config until the format has risen.
func TestTheOldestFormatIsNotWritten(t *testing.T) {
	const want = `{"cluster":"c","version":1,"epoch":0,"primary":"","members":null,"reason":"","reserved":0}`
	if c := (Config{Cluster: "c", Version: 1}); c.Encode() != want || c.DataFormat() != 1 {
		t.Errorf("a config of format %d is encoded as %s", c.DataFormat(), c.Encode())
	}
}
