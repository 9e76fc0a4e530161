package etcd

import (
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"

	"github.com/copsedb/copse/internal/codec"
	"github.com/copsedb/copse/internal/version"
	"github.com/copsedb/copse/internal/wal"
)

const magic = "copse-register"

// Copy is one value of the register, as a voter remembers it.
type Copy struct {
	Cluster string `json:"cluster"`
	// Version counts the writes, from 1. It is zero at a voter that has no copy.
	Version uint64 `json:"version"`
	Value   string `json:"value"`
}

func (c *Copy) code(coder *codec.Coder) {
	coder.String(&c.Cluster)
	coder.Uint(&c.Version)
	coder.String(&c.Value)
}

// record is what the key holds, as one line of text:
//
//	copse-register <format version> <CRC32C of the JSON, in hex> <JSON>
type record struct {
	Writer string `json:"writer"`
	// Claim is drawn afresh by each writer, so the key never holds the same text
	// twice, and comparing the text is as good as comparing a revision.
	Claim uint64 `json:"claim"`
	Copy
}

func checksum(body string) string {
	return fmt.Sprintf("%08x", crc32.Checksum([]byte(body), crc32.MakeTable(crc32.Castagnoli)))
}

func (r record) encode() string {
	body, err := json.Marshal(r)
	if err != nil {
		panic(err) // strings and integers always marshal
	}
	return fmt.Sprintf("%s %d %s %s", magic, version.EtcdFormat, checksum(string(body)), body)
}

// decode returns the zero record for a missing key.
func decode(text string) (r record, err error) {
	if text == "" {
		return r, nil
	}
	name, rest, _ := strings.Cut(text, " ")
	number, rest, _ := strings.Cut(rest, " ")
	sum, body, _ := strings.Cut(rest, " ")
	switch format, err := strconv.ParseUint(number, 10, 32); {
	case name != magic || err != nil:
		return r, errors.New("the key holds something that Copse did not write; choose another prefix, or delete the key")
	case format > version.EtcdFormat:
		return r, fmt.Errorf("the key has format version %d and this build reads version %d: %w", format, version.EtcdFormat, wal.ErrNewerFormat)
	case format < version.EtcdFormat || sum != checksum(body) || json.Unmarshal([]byte(body), &r) != nil || r.Version == 0:
		return record{}, errors.New("the key is damaged; delete it, and the voters write it again")
	}
	return r, nil
}
