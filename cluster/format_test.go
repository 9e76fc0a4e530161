package cluster

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"maps"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/copsedb/copse/cluster/internal/replica"
	"github.com/copsedb/copse/internal/exactlyonce"
	"github.com/copsedb/copse/internal/version"
	"github.com/copsedb/copse/internal/wal"
)

const (
	nextFormat   = version.Format + 1
	smallSegment = 4096
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// stoppedNode returns the directory of a node that has taken one write.
func stoppedNode(t *testing.T) string {
	t.Helper()
	config, limits := journalConfig(), replica.DefaultLimits()
	config.Dir, limits.Segment = t.TempDir(), smallSegment
	n, err := open(config, wal.OS(), limits)
	must(t, err)
	_, err = n.Write(t.Context(), []byte("a"))
	must(t, errors.Join(err, n.Close()))
	return config.Dir
}

func changeLog(t *testing.T, dir string, change func(log *wal.Log) error) {
	t.Helper()
	log, err := wal.Open(wal.OS(), filepath.Join(dir, logDir), wal.Options{SegmentSize: smallSegment})
	must(t, err)
	must(t, errors.Join(change(log), log.Close()))
}

func addEntry(t *testing.T, dir string, request []byte) {
	t.Helper()
	changeLog(t, dir, func(log *wal.Log) error {
		entry := append(binary.AppendVarint(nil, 1_800_000_000_000), request...)
		return log.Append([]wal.Batch{{Epoch: log.Last().Epoch, First: log.Last().Index + 1, Count: 1, Data: wal.AppendRecord(nil, entry)}})
	})
}

func addSnapshot(t *testing.T, dir string, record []byte) {
	t.Helper()
	changeLog(t, dir, func(log *wal.Log) error {
		s, err := log.CreateSnapshot(log.Last())
		must(t, err)
		return errors.Join(s.Write(wal.AppendRecord(nil, record)), s.Finish(), log.Install(s))
	})
}

// edit changes the last file that matches a pattern, and returns its path.
func edit(t *testing.T, dir, pattern string, change func(contents []byte)) string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, pattern))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no file matches %s: %v", pattern, err)
	}
	path := paths[len(paths)-1]
	contents, err := os.ReadFile(path)
	must(t, err)
	change(contents)
	must(t, os.WriteFile(path, contents, 0o600))
	return path
}

func raiseVersion(contents []byte) {
	binary.LittleEndian.PutUint32(contents[8:], nextFormat)
	binary.LittleEndian.PutUint32(contents[12:], crc32.Checksum(contents[:12], crc32.MakeTable(crc32.Castagnoli)))
}

func contentsOf(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		var contents []byte
		if err == nil && !entry.IsDir() {
			contents, err = os.ReadFile(path)
		}
		files[path] = string(contents)
		return err
	}))
	return files
}

// expectRefusal requires that every way to open dir names the newer data, and changes nothing.
func expectRefusal(t *testing.T, dir, name string) {
	t.Helper()
	peer, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer func() { must(t, peer.Close()) }()
	start := func(peers ...Peer) error {
		config := journalConfig()
		config.Dir, config.Peers = dir, peers
		n, err := Open(config)
		if err == nil {
			must(t, n.Close())
		}
		return err
	}
	before := contentsOf(t, dir)
	_, checkErr := Check(dir)
	want := fmt.Sprintf("%s has format version %d and this build reads version %d", name, nextFormat, version.Format)
	for way, err := range map[string]error{
		"a lone node": start(), "a member": start(Peer{"n1", "127.0.0.1:0"}, Peer{"n2", peer.Addr().String()}),
		"check": checkErr, "reseed": Reseed(dir),
	} {
		if !errors.Is(err, wal.ErrNewerFormat) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %q", way, err, want)
		}
	}
	if !maps.Equal(before, contentsOf(t, dir)) {
		t.Error("the directory has changed")
	}
}

func TestANewerFileIsRefusedEvenBesideDamage(t *testing.T) {
	patterns := []string{voterFile, "log/state", "log/*.seg", "log/*.snap"}
	for _, newer := range patterns {
		for _, damaged := range patterns {
			t.Run(filepath.Base(newer)+" "+filepath.Base(damaged), func(t *testing.T) {
				t.Parallel()
				dir := stoppedNode(t)
				addSnapshot(t, dir, []byte{0})
				if damaged != newer {
					edit(t, dir, damaged, func(contents []byte) { clear(contents) })
				}
				expectRefusal(t, dir, edit(t, dir, newer, raiseVersion))
			})
		}
	}
}

func TestANewerSecondCopyIsRefusedBehindADamagedFirst(t *testing.T) {
	for _, name := range []string{voterFile, "log/state"} {
		dir := stoppedNode(t)
		expectRefusal(t, dir, edit(t, dir, name, func(contents []byte) {
			clear(contents[:len(contents)/2])
			raiseVersion(contents[len(contents)/2:])
		}))
	}
}

func TestNewerStateInASnapshotIsRefused(t *testing.T) {
	dir := stoppedNode(t)
	addSnapshot(t, dir, version.AppendMark(nil, nextFormat))
	expectRefusal(t, dir, "the state in "+edit(t, dir, "log/*.snap", func([]byte) {}))
}

func TestANewerEntryIsRefused(t *testing.T) {
	dir := stoppedNode(t)
	filler := (&exactlyonce.Request{Op: make([]byte, smallSegment)}).Append(nil)
	addEntry(t, dir, filler)
	addSnapshot(t, dir, []byte{0})
	addEntry(t, dir, version.AppendMark(nil, nextFormat))
	report, err := wal.Check(wal.OS(), filepath.Join(dir, logDir))
	must(t, err)
	name := fmt.Sprintf("entry %d in %s", report.Last.Index, edit(t, dir, "log/*.seg", func([]byte) {}))
	addEntry(t, dir, filler)
	expectRefusal(t, dir, name)
}

func TestAnOperationCannotPassForAMark(t *testing.T) {
	config := journalConfig()
	config.Dir = t.TempDir()
	for want := range 2 {
		n, err := Open(config)
		must(t, err)
		reply, err := n.Write(t.Context(), version.AppendMark(nil, nextFormat))
		must(t, errors.Join(err, n.Close()))
		if string(reply) != fmt.Sprint(want+1) {
			t.Fatalf("the journal has %s lines, want %d", reply, want+1)
		}
	}
}
