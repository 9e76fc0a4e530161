package cluster

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/copsedb/copse/cluster/internal/configservice"
	"github.com/copsedb/copse/cluster/internal/paxos"
	"github.com/copsedb/copse/cluster/internal/replica"
	"github.com/copsedb/copse/internal/version"
	"github.com/copsedb/copse/internal/wal"
)

// offline runs f on the directory of a node that is not running.
func offline(dir string, f func(fs wal.FS, format int) error) error {
	if _, err := os.Stat(filepath.Join(dir, logDir)); err != nil {
		return fmt.Errorf("%s is not a data directory: %w", dir, err)
	}
	fs := wal.OS()
	lock, err := wal.Lock(fs, dir)
	if err != nil {
		return err
	}
	format, err := checkFormat(fs, dir, version.Format)
	if err == nil {
		err = f(fs, format)
	}
	return errors.Join(err, lock.Close())
}

// Check verifies every file of a stopped node, and changes none. The report is
// for people to read.
func Check(dir string) (report string, err error) {
	voter := "voter: no state"
	err = offline(dir, func(fs wal.FS, format int) error {
		state, err := paxos.Store{FS: fs, Path: filepath.Join(dir, voterFile)}.Load()
		if err != nil {
			return err
		}
		if state != nil {
			config, err := configservice.Decode(state.Accepted.Value)
			if err != nil {
				return err
			}
			voter = fmt.Sprintf("voter: cluster %s, epoch %d, members %v", config.Cluster, config.Epoch, config.MemberNames())
			format = max(format, config.DataFormat())
		}
		log, err := wal.Check(fs, filepath.Join(dir, logDir))
		report = fmt.Sprintf("%s\ndata format: %d\n%s", voter, format, log)
		return err
	})
	return report, err
}

// Reseed detaches a stopped node's data from its cluster. Started beside empty
// nodes, it then founds a new cluster that holds that data. Writes that only
// other nodes had are lost, so reseed the directory with the newest log.
func Reseed(dir string) error {
	return offline(dir, func(fs wal.FS, _ int) error {
		if err := replica.Reseed(fs, filepath.Join(dir, logDir)); err != nil {
			return err
		}
		return wal.RemoveFile(fs, filepath.Join(dir, voterFile))
	})
}
