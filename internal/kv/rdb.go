package kv

import (
	"fmt"
	"io"
	"iter"
	"strconv"
	"time"

	"github.com/copsedb/copse/internal/kv/internal/catalog"
	"github.com/copsedb/copse/internal/kv/internal/dump"
	"github.com/copsedb/copse/internal/kv/internal/keyspace"
	"github.com/copsedb/copse/internal/rdb"
)

// WriteRDB turns the records of a Store's State into a file that Redis 7.0 loads,
// dated now. It touches no Store, and holds a copy of one value at a time.
func WriteRDB(w io.Writer, records iter.Seq[[]byte], now time.Time) error {
	file := rdb.NewWriter(w)
	file.Aux("ctime", strconv.FormatInt(now.Unix(), 10))
	keys := keyspace.NewUnpacker(registry().Codecs, func(db int, key []byte, v keyspace.Value, deadline int64) error {
		return file.Key(rdb.Key{DB: uint64(db), Name: key, Deadline: deadline}, dump.Encode(v))
	})
	for record := range records {
		if source, ok := catalog.LibrarySource(record); ok {
			if err := file.Library([]byte(source)); err != nil {
				return fmt.Errorf("writing a library: %w", err)
			}
		} else if err := keys.Add(record); err != nil {
			return fmt.Errorf("writing a key: %w", err)
		}
	}
	if err := keys.Finish(); err != nil {
		return err
	}
	return file.Close()
}
