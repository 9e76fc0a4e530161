package command

import (
	"bytes"
	"strconv"
	"strings"
	"testing"
)

func testTable() *Table {
	counted := func(dst []Key, args [][]byte) []Key { return AppendCountedKeys(dst, args, 1, RO) }
	return NewTable([]Spec{
		{Name: "get", Arity: 2, Flags: ReadOnly | Fast, Keys: OneKey(), Categories: CatString, Group: "string", Since: "1.0.0", Summary: "Reads."},
		{Name: "mset", Arity: -3, Flags: Write, Keys: KeyRange{1, -1, 2}},
		{Name: "rename", Arity: 3, Flags: Write, Keys: TwoKeys(), Access: []Access{RW | Deletes, OW}},
		{Name: "union", Arity: -3, Flags: ReadOnly, FindKeys: counted},
	}, []Spec{CommandSpec()})
}

func split(s string) [][]byte { return bytes.Fields([]byte(s)) }

func TestResolve(t *testing.T) {
	table, long := testTable(), strings.Repeat("x", 200)
	for request, want := range map[string]string{
		"GeT k":               "get",
		"command":             "command",
		"COMMAND Count":       "command|count",
		"get":                 "ERR wrong number of arguments for 'get' command",
		"mset k":              "ERR wrong number of arguments for 'mset' command",
		"command count 1":     "ERR wrong number of arguments for 'command|count' command",
		"command Nope":        "ERR unknown subcommand 'Nope'. Try COMMAND HELP.",
		"Nope a b":            "ERR unknown command 'Nope', with args beginning with: 'a' 'b' ",
		"nope " + long + " b": "ERR unknown command 'nope', with args beginning with: '" + long[:128] + "' ",
	} {
		s, got := table.Resolve(split(request))
		if got == "" {
			got = table.Rows()[s.ID].Name
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", request, got, want)
		}
	}
	args, keys := split("MSET a 1 b 2"), make([]Key, 0, 2)
	if n := testing.AllocsPerRun(10, func() { s, _ := table.Resolve(args); s.AppendKeys(keys, args) }); n != 0 {
		t.Errorf("resolving allocates %v times", n)
	}
}

func TestCommandReply(t *testing.T) {
	table := testTable()
	for request, want := range map[string]string{
		"count":                      ":5",
		"list filterby aclcat WRITE": "*2 $4 mset $6 rename",
		"list filterby pattern *|C*": "*1 $13 command|count",
		"list filterby module m":     "*0",
		"list filterby":              "-ERR syntax error",
		"getkeys mset a 1 b 2":       "*2 $1 a $1 b",
		"getkeys union 2 a b c":      "*2 $1 a $1 b",
		"getkeys union 9 a":          "-ERR Invalid arguments specified for command",
		"getkeys get a b":            "-ERR Invalid number of arguments specified for command",
		"getkeys command count":      "-ERR The command has no key arguments",
		"getkeys nope a":             "-ERR Invalid command specified",
		"getkeysandflags rename a b": "*2 *2 $1 a ~2 +RW +delete *2 $1 b ~1 +OW",
		"docs nope get":              "%1 $3 get %3 $7 summary $6 Reads. $5 since $5 1.0.0 $5 group $6 string",
		"info nope command|count":    "*2 _ *10 $13 command|count :2 ~2 +loading +stale :0 :0 :0 ~2 +@slow +@connection ~0 ~0 ~0",
		"info get": "*1 *10 $3 get :2 ~2 +readonly +fast :1 :1 :1 ~3 +@read +@string +@fast ~0 ~1 %3 $5 flags ~2 +RO +access " +
			"$12 begin_search %2 $4 type $5 index $4 spec %1 $5 index :1 " +
			"$9 find_keys %2 $4 type $5 range $4 spec %3 $7 lastkey :0 $7 keystep :1 $5 limit :0 ~0",
	} {
		got := table.AppendCommandReply(nil, true, split("command "+request))
		if got := strings.Join(strings.Fields(string(got)), " "); got != want {
			t.Errorf("%s:\n got %s\nwant %s", request, got, want)
		}
	}
}

func FuzzParseInt(f *testing.F) {
	for _, s := range []string{"", "-", "0", "-0", "01", "+1", " 1", "1 ", "-12", "9223372036854775807",
		"9223372036854775808", "-9223372036854775808", "-9223372036854775809", "18446744073709551617"} {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, s string) {
		want, err := strconv.ParseInt(s, 10, 64)
		canonical := err == nil && strconv.FormatInt(want, 10) == s
		if got, ok := ParseInt([]byte(s)); ok != canonical || ok && got != want {
			t.Errorf("ParseInt(%q) = %d, %v", s, got, ok)
		}
	})
}
