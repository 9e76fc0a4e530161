package cluster

import (
	"encoding/binary"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/copsedb/copse/internal/wal"
)

// formatMark is how later builds say that the state has left version 1. The
// byte is followed by a version, as a uvarint. It is the first record of a
// snapshot, and it stands in place of the request in the entry at which the
// cluster changes over. No record or request of version 1 starts with it.
const formatMark = 0xff

// checkFormat refuses a directory that holds anything of a newer format. It
// comes before all else, because opening the log writes to it, a member sets
// aside what looks like damage, and replay passes over an entry that it cannot
// decode.
func checkFormat(fs wal.FS, dir string) error {
	voter := filepath.Join(dir, voterFile)
	if err := wal.CheckFormat(fs, voter); err != nil {
		return err
	}
	if err := checkLogFormat(fs, dir); err != nil {
		return err
	}
	// This finds a newer second copy behind a damaged first. It comes last, since it syncs what it can read.
	if _, err := wal.ReadFile(fs, voter); errors.Is(err, wal.ErrNewerFormat) {
		return err
	}
	return nil
}

func checkLogFormat(fs wal.FS, dir string) error {
	return wal.Survey(fs, filepath.Join(dir, logDir), wal.Surveyor{
		FirstRecord: func(path string, record []byte) error {
			if version := markedFormat(record); version > wal.FormatVersion {
				return newerFormat("the state in "+path, version)
			}
			return nil
		},
		Entry: func(path string, index uint64, entry []byte) error {
			_, clock := binary.Varint(entry)
			if version := markedFormat(entry[max(clock, 0):]); version > wal.FormatVersion {
				return newerFormat(fmt.Sprintf("entry %d in %s", index, path), version)
			}
			return nil
		},
	})
}

// markedFormat returns zero for anything but a mark.
func markedFormat(b []byte) uint64 {
	if len(b) == 0 || b[0] != formatMark {
		return 0
	}
	version, _ := binary.Uvarint(b[1:])
	return version
}

func newerFormat(what string, version uint64) error {
	return fmt.Errorf("%s has format version %d and this build reads version %d: %w", what, version, wal.FormatVersion, wal.ErrNewerFormat)
}
