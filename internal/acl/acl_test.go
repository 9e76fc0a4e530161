package acl

import (
	"bytes"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/command"
)

func testTable() *command.Table {
	return command.NewTable([]command.Spec{
		{Name: "get", Arity: 2, Flags: command.ReadOnly, Keys: command.OneKey()},
		{Name: "strlen", Arity: 2, Flags: command.ReadOnly, Keys: command.OneKey(), Access: []command.Access{command.RO}},
		{Name: "set", Arity: 3, Flags: command.Write, Keys: command.OneKey(), Access: []command.Access{command.OW | command.Updates}},
		{Name: "rename", Arity: 3, Flags: command.Write, Keys: command.TwoKeys()},
		{Name: "sort", Arity: -2, Flags: command.Write, Keys: command.OneKey()},
		{Name: "select", Arity: 2}, {Name: "publish", Arity: 3}, {Name: "psubscribe", Arity: -2},
		{Name: "config", Arity: -2, Subcommands: []command.Spec{
			{Name: "get", Arity: 3, Flags: command.Admin}, {Name: "set", Arity: 4, Flags: command.Admin},
		}},
	})
}

func TestCheck(t *testing.T) {
	table := testTable()
	for _, test := range []struct {
		rules, request string
		want           Denial
	}{
		{"", "get a", Denial{Command, 0}},
		{"+@read", "get a", Denial{Key, 1}},
		{"+@read -get ~*", "get a", Denial{Command, 0}},
		{"-get +@read ~*", "get a", Denial{}},
		{"+@all %R~a*", "set ab 1", Denial{Key, 1}},
		{"+@all %W~a*", "get ab", Denial{Key, 1}},
		{"+@all %W~a*", "strlen ab", Denial{}},
		{"+@all %W~a* %R~a*", "rename a ab", Denial{}},
		{"+@all %W~a* %R~*", "rename a ab", Denial{Key, 1}},
		{"(+rename ~a) (+rename ~b)", "rename a b", Denial{Key, 2}},
		{"~* (+get)", "get a", Denial{Key, 1}},
		{"(+get ~a) clearselectors", "get a", Denial{Command, 0}},
		{"+config -config|set", "config set a b", Denial{Command, 0}},
		{"+config -config|set", "CONFIG GET a", Denial{}},
		{"+config|get -config", "config get a", Denial{Command, 0}},
		{"+config -@admin", "config get a", Denial{Command, 0}},
		{"+select|1", "select 1", Denial{}},
		{"+select|1", "select 10", Denial{Command, 0}},
		{"+select|1 -@slow", "select 1", Denial{Command, 0}},
		{"+@all &a*", "publish ab x", Denial{}},
		{"+@all &a*", "psubscribe a* ab*", Denial{Channel, 2}},
		{"+@all ~a", "sort a store get by nosort", Denial{}},
		{"+@all ~a", "sort a limit 0 1 by w*", Denial{SortBy, 6}},
		{"+@all ~a (+get ~*)", "sort a get #", Denial{SortGet, 3}},
		{"+@all ~a %R~*", "sort a get w*", Denial{}},
	} {
		users := Users{}
		if err := users.Declare(table, strings.Fields("u "+test.rules), false); err != nil {
			t.Fatal(err)
		}
		args := bytes.Fields([]byte(test.request))
		spec, _ := table.Resolve(args)
		if got := new(Checker).Check(users["u"], spec, args); got != test.want {
			t.Errorf("%q with %q: got %v, want %v", test.request, test.rules, got, test.want)
		}
	}
}

func TestScreenPassesOnNoPassword(t *testing.T) {
	rules, err := Screen(testTable(), []string{">open sesame", "<old"})
	if want := "#" + Hash([]byte("open sesame")).String() + " !" + Hash([]byte("old")).String(); rules != want || err != nil {
		t.Errorf("got %q, %v", rules, err)
	}
	for _, words := range [][]string{{"sesame"}, {"#sesame"}, {"(>sesame)"}, {"(+get", ">sesame)"}, {"=", "on"}, {"(~a) +get)"}} {
		if rules, err := Screen(testTable(), words); err == nil {
			t.Errorf("%q passed as %q", words, rules)
		}
	}
}

func TestFile(t *testing.T) {
	const plain = "user a on >sesame ~k* +get (+set ~s)\nuser b\n"
	want := "user a on #" + Hash([]byte("sesame")).String() + " ~k* resetchannels -@all +get (~s resetchannels -@all +set)\n" +
		"user b off resetchannels -@all\n"
	for _, text := range []string{
		plain, "\ufeff" + plain, strings.ReplaceAll(plain, "\n", "\r\n"), strings.ReplaceAll(plain, "\n", "\r"),
		strings.ReplaceAll(plain, " ", " \t"), "# users\n\n" + strings.TrimSpace(plain),
	} {
		if users, err := ParseFile(testTable(), []byte(text), false); err != nil || string(users.File()) != want {
			t.Errorf("%q gave %q, %v", text, users.File(), err)
		}
	}
	for text, want := range map[string]string{
		"user a\n\nuser a":       `line 3: user "a" is declared twice`,
		"user a on >open sesame": `line 1: rule 3 of user "a": Syntax error`,
		"user a >s\xe9same":      "line 1: a password is not UTF-8: save the file as UTF-8, or give the password's digest",
		"sesame":                 "line 1: a line must start with the word user",
		"\xff\xfeu\x00s\x00":     "the file holds zero bytes: if it is UTF-16, save it as UTF-8",
		"user a ~" + strings.Repeat("k", MaxRules): "line 1: The rules of one user may take at most 32 KiB",
	} {
		if _, err := ParseFile(testTable(), []byte(text), false); err == nil || err.Error() != want {
			t.Errorf("%.40q gave %v, want %s", text, err, want)
		}
	}
}

// FuzzFile requires that whatever is read can be written, and read back the same.
func FuzzFile(f *testing.F) {
	f.Add("user a on >x #"+Hash(nil).String()+" %R~a %w~a &c +@read -get +config|get +select|1 (+set ~* allchannels)\nuser b reset nopass", false)
	f.Add("user c ( ~a( &b +@all -config ) () %RW~* resetkeys >p <p", true)
	table := testTable()
	f.Fuzz(func(t *testing.T, text string, allChannels bool) {
		users, err := ParseFile(table, []byte(text), allChannels)
		if err != nil {
			return
		}
		again, err := ParseFile(table, users.File(), !allChannels)
		if err != nil || !bytes.Equal(again.File(), users.File()) {
			t.Fatalf("%q was read back as %q, %v", users.File(), again.File(), err)
		}
	})
}
