package resp

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/rdb"
)

func TestSettingsAndDirectivesNameTheSameFiles(t *testing.T) {
	for _, asDirectives := range []bool{false, true} {
		t.Run(fmt.Sprint("directives=", asDirectives), func(t *testing.T) {
			dir := t.TempDir()
			file, err := os.Create(filepath.Join(dir, "cache.rdb"))
			must(t, err)
			w := rdb.NewWriter(file)
			must(t, errors.Join(w.Key(rdb.Key{Name: []byte("k")}, rdb.StringValue([]byte("v"))), w.Close(), file.Close()))
			must(t, os.WriteFile(filepath.Join(dir, "appendonly.aof"), nil, 0o600))

			config := testConfig(t, "dir "+dir, "DBFilename cache.rdb", "appendonly No")
			if asDirectives {
				for _, pair := range config.Settings {
					config.Directives = append(config.Directives, Directive{Name: strings.ToLower(pair[0]), Args: pair[1:]})
				}
				config.Settings = nil
			}
			c := dial(t, launch(t, newPortable, config))
			c.send("DBSIZE", "SAVE")
			c.expect(":1", "+OK")
			_, err = os.Stat(filepath.Join(config.Cluster.Dir, "cache.rdb"))
			must(t, err)
		})
	}
}
