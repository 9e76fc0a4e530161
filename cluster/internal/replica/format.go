package replica

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/copsedb/copse/internal/version"
	"github.com/copsedb/copse/internal/wal"
)

// ErrAboveMaxFormat refuses data of a format that this build knows, but is told not to take.
var ErrAboveMaxFormat = errors.New("a format that has risen cannot go back; start without the flag, or import an export into an empty directory")

// CheckFormat returns an error that names what has a data format, if that is newer
// than this build knows, or than the operator allows.
func CheckFormat(what string, format, maxFormat int) error {
	if err := wal.RefuseNewer(what, format); err != nil || format <= maxFormat {
		return err
	}
	return fmt.Errorf("%s has format version %d, and --max-format is %d: %w", what, format, maxFormat, ErrAboveMaxFormat)
}

// SurveyFormat returns the data format of the log in dir, and changes nothing. It
// refuses one that is above maxFormat.
func SurveyFormat(fs wal.FS, dir string, maxFormat int) (format int, err error) {
	format = version.OldestFormat
	err = wal.Survey(fs, dir, wal.Surveyor{
		FirstRecord: func(path string, record []byte) error {
			format = max(format, version.Marked(record))
			return CheckFormat("the state in "+path, format, maxFormat)
		},
		Entry: func(path string, index uint64, entry []byte) error {
			_, request := splitEntry(entry)
			if version.Marked(request) <= format {
				return nil
			}
			format = version.Marked(request)
			return CheckFormat(fmt.Sprintf("entry %d in %s", index, path), format, maxFormat)
		},
	})
	return format, err
}

// Format returns the data format that the cluster has agreed on, as far as this
// replica knows. Whatever it submits from now on is ordered under that or a later one.
func (r *Replica) Format() int {
	if r.view.Config == nil {
		return r.format
	}
	return max(r.format, r.view.Config.DataFormat())
}

// markFormat reports whether the primary's log has the format of its epoch. If it
// does not, it logs the mark that raises it, as soon as there is room.
func (r *Replica) markFormat() bool {
	format := r.view.Config.Format
	if format <= r.machine.Format() {
		return true
	}
	now, unixMilli := r.host.Clock()
	entry := version.AppendMark(binary.AppendVarint(nil, unixMilli), format)
	if !r.hasRoom(len(entry)) {
		return false
	}
	r.call.Elapsed, r.call.Long.Spoiled = now, false
	r.place(entry)
	return true
}

// noteFormat follows the machine to a newer format. It is called before anything
// of that format can be sent, so that no peer which lacks it is still connected then.
func (r *Replica) noteFormat() {
	format := r.machine.Format()
	if format <= r.format {
		return
	}
	if err := CheckFormat("the log", format, r.MaxFormat); err != nil {
		r.fail(err)
		return
	}
	r.format = format
	r.OnFormat(format)
}
