package paxos

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"

	"github.com/copsedb/copse/internal/wal"
)

// State is what a voter keeps on disk.
type State struct {
	Voters   []string `json:"voters"`
	Promised Ballot   `json:"promised"`
	Accepted Proposal `json:"accepted"`
	// EtcdKey is set if the register is in etcd. Accepted is then this voter's copy.
	EtcdKey string `json:"etcd_key,omitempty"`
}

// Store is the file that holds a State.
type Store struct {
	FS   wal.FS
	Path string
}

// Load returns the saved state, or nil if there is none.
func (s Store) Load() (*State, error) {
	data, err := wal.ReadFile(s.FS, s.Path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	state := new(State)
	if err := json.Unmarshal(data, state); err != nil {
		return nil, fmt.Errorf("decoding %s: %w", s.Path, err)
	}
	return state, nil
}

// Sync makes a state durable. A loaded one needs that too: a killed process may
// have left it visible but not yet durable, and the voter is about to act on it.
func (s Store) Sync(state *State) error { return s.save(*state) }

// save needs no free space, so a node can vote, and so start, on a full disk.
func (s Store) save(state State) error {
	data, err := json.Marshal(state)
	if err != nil {
		return err
	}
	return wal.WriteFile(s.FS, s.Path, data)
}
