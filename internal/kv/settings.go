package kv

import (
	"bytes"
	"fmt"
	"iter"
	"slices"
	"strconv"

	"github.com/copsedb/copse/internal/codec"
	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/kv/internal/handler"
	"github.com/copsedb/copse/internal/kv/internal/setting"
	"github.com/copsedb/copse/statemachine"
)

// Settings is an unchanging table of the values that all replicas share. Nil is
// the empty table. The store does not validate values: whoever submits them
// does, and spells them as CONFIG GET would.
type Settings = setting.Table

const (
	settingsGet = "copse.settings.get"
	settingsSet = "copse.settings.set"

	// recordSettings starts the table's record, and no other.
	recordSettings = 0x53
)

// Settings returns the table as of the last entry applied, committed or not.
func (s *Store) Settings() *Settings { return s.context.Settings }

// AppendGetSettings appends the read whose reply DecodeSettings takes.
func AppendGetSettings(dst []byte) []byte {
	return AppendOp(dst, 0, false, [][]byte{[]byte(settingsGet)})
}

// DecodeSettings returns the table in a reply.
func DecodeSettings(reply []byte) (*Settings, error) {
	_, body, _ := bytes.Cut(reply, []byte("\r\n"))
	if !bytes.HasPrefix(reply, []byte("$")) {
		return nil, fmt.Errorf("reading the shared settings: %.100q", reply)
	}
	return setting.Decode(bytes.TrimSuffix(body, []byte("\r\n")))
}

// AppendSetSettings appends the write that sets pairs of name and value, all or
// none. An empty value removes its name. The reply is OK or an error.
func AppendSetSettings(dst []byte, pairs [][2]string) []byte { return appendSettings(dst, "", pairs) }

// AppendSwapSettings is AppendSetSettings for values worked out from a table.
// If the store's is another by then, nothing is set and the reply is 0.
func AppendSwapSettings(dst []byte, from *Settings, pairs [][2]string) []byte {
	return appendSettings(dst, strconv.FormatUint(from.Version(), 10), pairs)
}

func appendSettings(dst []byte, version string, pairs [][2]string) []byte {
	args := [][]byte{[]byte(settingsSet), []byte(version)}
	for _, pair := range pairs {
		args = append(args, []byte(pair[0]), []byte(pair[1]))
	}
	return AppendOp(dst, 0, false, args)
}

func settingsModule() handler.Module {
	return handler.Module{Group: "server", Rows: []handler.Row{
		{Spec: command.Spec{Name: settingsGet, Arity: 1, Flags: command.Internal | command.NoScript}, Run: getSettings},
		{Spec: command.Spec{Name: settingsSet, Arity: -2, Flags: command.Internal | command.NoScript | command.Write}, Run: setSettings},
		{Spec: command.Spec{Name: usersDelete, Arity: -2, Flags: command.Internal | command.NoScript | command.Write}, Run: deleteUsers},
	}}
}

func getSettings(c *handler.Context, _ [][]byte) { c.Bulk(c.Settings.Append(nil)) }

func setSettings(c *handler.Context, args [][]byte) {
	if len(args)%2 != 0 {
		c.Error(errMalformed)
		return
	}
	if len(args[1]) > 0 && string(args[1]) != strconv.FormatUint(c.Settings.Version(), 10) {
		c.Int(0)
		return
	}
	var pairs [][2]string
	for pair := range slices.Chunk(args[2:], 2) {
		pairs = append(pairs, [2]string{string(pair[0]), string(pair[1])})
	}
	if changeSettings(c, pairs) {
		c.OK()
	}
}

// changeSettings replies with an error if it fails.
func changeSettings(c *handler.Context, pairs [][2]string) bool {
	next, err := Amend(c.Settings, c.Call.Index, pairs)
	if err != nil {
		c.Error("ERR " + err.Error())
		return false
	}
	c.Adopt(next)
	if effects := c.Call.Effects; effects != nil {
		e, coder := Effect{Kind: SettingsChanged, Key: next.Append(nil)}, codec.Encoder(nil)
		e.code(&coder)
		effects.Emit(coder.Encoded())
	}
	return true
}

// Settings returns the table of a SettingsChanged, or nil if it is malformed.
func (e *Effect) Settings() *Settings {
	table, _ := setting.Decode(e.Key)
	return table
}

// settingsState is a table's record, followed by the rest of a store's state.
type settingsState struct {
	statemachine.State
	table *Settings // nil once it is emitted
}

func (s *settingsState) Next(budget int, emit func([]byte)) bool {
	if s.table == nil {
		return s.State.Next(budget, emit)
	}
	emit(s.table.Append([]byte{recordSettings}))
	s.table = nil
	return true
}

// GetState captures the state in a time that does not depend on the keyspace.
func (s *Store) GetState() statemachine.State { return &settingsState{s.captureData(), s.Settings()} }

// SetState replaces the state. After an error the store is as it was.
func (s *Store) SetState(c *statemachine.Call, records iter.Seq[[]byte]) error {
	var table *Settings
	err := s.loadData(c, func(yield func([]byte) bool) {
		for record := range records {
			if headOf(record) == recordSettings && table == nil {
				// A bad record goes on, and fails the load as one of no known kind.
				if table, _ = setting.Decode(record[1:]); table != nil {
					continue
				}
			}
			if !yield(record) {
				return
			}
		}
	})
	if err == nil {
		s.context.Adopt(table)
	}
	return err
}
