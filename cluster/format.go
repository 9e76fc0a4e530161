package cluster

import (
	"errors"
	"path/filepath"

	"github.com/copsedb/copse/cluster/internal/replica"
	"github.com/copsedb/copse/internal/wal"
)

// checkFormat returns the data format of a directory, and refuses one that holds
// anything newer than maxFormat. It comes before all else, because opening the log
// writes to it, a member sets aside what looks like damage, and replay passes over
// an entry that it cannot decode.
func checkFormat(fs wal.FS, dir string, maxFormat int) (format int, err error) {
	voter := filepath.Join(dir, voterFile)
	if err := wal.CheckFormat(fs, voter); err != nil {
		return 0, err
	}
	if format, err = replica.SurveyFormat(fs, filepath.Join(dir, logDir), maxFormat); err != nil {
		return 0, err
	}
	// This finds a newer second copy behind a damaged first. It comes last, since it syncs what it can read.
	if _, err := wal.ReadFile(fs, voter); errors.Is(err, wal.ErrNewerFormat) {
		return 0, err
	}
	return format, nil
}

// requireFormat refuses, from now on, the peers that lack a data format. Either
// plane may call it.
func (n *Node) requireFormat(format int) {
	if n.transport != nil {
		n.transport.Require(format)
	}
}
