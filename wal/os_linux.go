package wal

import (
	"errors"
	"os"
	"syscall"
)

// Sync uses fdatasync, which spares an overwrite the journal commit that its
// new modification time would cost.
func (f osFile) Sync() error {
	for {
		err := syscall.Fdatasync(int(f.Fd()))
		if err == nil {
			return nil
		}
		if !errors.Is(err, syscall.EINTR) {
			return &os.PathError{Op: "fdatasync", Path: f.Name(), Err: err}
		}
	}
}
