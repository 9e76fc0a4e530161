package cluster

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/version"
	"github.com/copsedb/copse/internal/wal"
)

func filesUnder(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(path)
		files[path] = string(content)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

// The log's state is unreadable too, which alone would have a member set it aside.
func TestANewerVoterFileIsRefusedBeforeAnyChange(t *testing.T) {
	config := journalConfig()
	config.Dir = t.TempDir()
	n, err := Open(config)
	if err != nil {
		t.Fatal(err)
	}
	_, err = n.Write(t.Context(), []byte("a"))
	if err := errors.Join(err, n.Close()); err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(config.Dir, voterFile)
	voter := []byte(filesUnder(t, config.Dir)[path])
	binary.LittleEndian.PutUint32(voter[8:], version.Format+1)
	binary.LittleEndian.PutUint32(voter[12:], crc32.Checksum(voter[:12], crc32.MakeTable(crc32.Castagnoli)))
	state := filepath.Join(config.Dir, logDir, "state")
	if err := errors.Join(os.WriteFile(path, voter, 0o600), os.WriteFile(state, []byte("unreadable"), 0o600)); err != nil {
		t.Fatal(err)
	}

	before := filesUnder(t, config.Dir)
	for _, peers := range [][]Peer{nil, {{"n1", "127.0.0.1:1"}, {"n2", "127.0.0.1:2"}}} {
		config.Peers = peers
		if _, err := Open(config); !errors.Is(err, wal.ErrNewerFormat) || !strings.Contains(err.Error(), path) {
			t.Errorf("with peers %v, got %v", peers, err)
		}
		if !maps.Equal(before, filesUnder(t, config.Dir)) {
			t.Fatalf("with peers %v, the directory changed", peers)
		}
	}
}
