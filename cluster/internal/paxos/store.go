package paxos

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"syscall"

	"github.com/copsedb/copse/internal/wal"
)

// State is what a voter keeps on disk.
type State struct {
	Voters   []string `json:"voters"`
	Promised Ballot   `json:"promised"`
	Accepted Proposal `json:"accepted"`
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

// Sync writes a loaded state again. A killed process may have left it visible
// but not yet durable, and the voter is about to act on it.
func (s Store) Sync(state *State) error { return s.save(*state) }

// ballastSize is the space kept in a file beside the state, and given up when the
// disk is full. A node must be able to vote, and so to start, on a full disk.
const ballastSize = 16 << 10

func (s Store) save(state State) error {
	data, err := json.Marshal(state)
	if err != nil {
		return err
	}
	ballast := s.Path + ".room"
	err = wal.WriteFile(s.FS, s.Path, data)
	if errors.Is(err, syscall.ENOSPC) {
		if err = wal.RemoveFile(s.FS, ballast); err == nil {
			err = wal.WriteFile(s.FS, s.Path, data)
		}
	}
	if _, missing := s.FS.Stat(ballast); err != nil || missing == nil {
		return err
	}
	// The state may have grown into the room that was given up.
	for size := ballastSize; size >= len(data); size = size * 3 / 4 {
		if err := wal.WriteFile(s.FS, ballast, make([]byte, size)); !errors.Is(err, syscall.ENOSPC) {
			return err
		}
	}
	return nil
}
