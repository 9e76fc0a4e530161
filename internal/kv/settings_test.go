package kv

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/kv/internal/setting"
	"github.com/copsedb/copse/statemachine"
)

func TestSettingsAreReplicatedState(t *testing.T) {
	s, index := New(), uint64(0)
	apply := func(op []byte, want string) {
		t.Helper()
		index++
		c := statemachine.Call{Index: index}
		if s.Apply(&c, op); !strings.HasPrefix(string(c.Reply), want) {
			t.Fatalf("got %q, want %q", c.Reply, want)
		}
	}
	apply(AppendSwapSettings(nil, nil, [][2]string{{"a", "1"}, {"b", "x"}}), "+OK")
	apply(AppendSwapSettings(nil, nil, [][2]string{{"a", "2"}}), ":0")
	apply(AppendSetSettings(nil, [][2]string{{"b", ""}, {"c", "\r\n"}}), "+OK")
	apply(AppendSetSettings(nil, [][2]string{{"a", "3"}, {"d", strings.Repeat("x", setting.MaxBytes)}}), "-ERR")

	var records [][]byte
	state := s.GetState()
	apply(AppendSetSettings(nil, [][2]string{{"a", "after the capture"}}), "+OK")
	for state.Next(1, func(r []byte) { records = append(records, bytes.Clone(r)) }) {
	}
	state.Close()
	loaded := New()
	if err := loaded.SetState(&statemachine.Call{}, slices.Values(records)); err != nil {
		t.Fatal(err)
	}
	if err := loaded.SetState(&statemachine.Call{}, slices.Values([][]byte{{recordSettings, 9, 9}})); err == nil {
		t.Error("a malformed record was loaded")
	}
	var c statemachine.Call
	version, _ := loaded.Read(&c, AppendGetSettings(nil))
	table, err := DecodeSettings(c.Reply)
	if err != nil || version != 3 || table.Int("a", 0) != 1 || table.Get("c") != "\r\n" || len(table.Names()) != 2 {
		t.Fatalf("got %+v at version %d, %v", table, version, err)
	}
}
