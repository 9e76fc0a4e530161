package resp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/copsedb/copse/internal/acl"
	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/redisconf"
	"github.com/copsedb/copse/resp/internal/settings"
)

// givenPrefix and a node's name are where the shared settings record what that
// node's files last said of the users.
const givenPrefix = "given-users "

// givenUsers is what a node's files and flags say: for each user, an edit.
type givenUsers map[string]string

// passwordRules is the edit that requirepass stands for.
func passwordRules(password string) string {
	if password == "" {
		return "nopass"
	}
	return "resetpass #" + acl.Hash([]byte(password)).String()
}

// give returns the edits for users, of whom the default one overrides a password.
func (s *Server) give(users acl.Users, v *settings.Values) givenUsers {
	given := givenUsers{}
	for _, password := range []string{s.password, v.Text("requirepass")} {
		if password != "" {
			given[acl.DefaultName] = passwordRules(password)
		}
	}
	for name, u := range users {
		given[name] = u.Replacement()
	}
	return given
}

func fingerprint(edit string) string { return acl.Hash([]byte(edit)).String()[:24] }

func (g givenUsers) record(node string) [2]string {
	var words []string
	for _, name := range slices.Sorted(maps.Keys(g)) {
		words = append(words, name, fingerprint(g[name]))
	}
	return [2]string{givenPrefix + node, strings.Join(words, " ")}
}

// readRecord returns each user's fingerprint.
func readRecord(record string) map[string]string {
	prints := map[string]string{}
	for words := strings.Split(record, " "); len(words) >= 2; words = words[2:] {
		prints[words[0]] = words[1]
	}
	return prints
}

// offerUsers returns the changes that this node's start makes to the users.
//
// What a node says of a user takes effect if it is news. What is withdrawn goes
// once no node says it any more, so that one node started without its password
// does not open the cluster.
func (s *Server) offerUsers(table *kv.Settings) (changes [][2]string) {
	given := s.access.given
	record := given.record(s.name)
	if s.access.offered.Load() || record[1] == table.Get(record[0]) {
		return nil
	}
	before, others := readRecord(table.Get(record[0])), map[[2]string]bool{}
	for _, key := range table.Names() {
		if strings.HasPrefix(key, givenPrefix) && key != record[0] {
			for name, said := range readRecord(table.Get(key)) {
				others[[2]string{name, said}] = true
			}
		}
	}
	for name, edit := range given {
		if said := fingerprint(edit); settings.IsNews(said, before[name], others[[2]string{name, said}]) {
			changes = append(changes, kv.UserEdit(name, edit))
		}
	}
	for name, said := range before {
		switch u := acl.Find(table, name); {
		case u == nil || given[name] != "" || others[[2]string{name, said}]:
		case said == fingerprint(u.Replacement()):
			changes = append(changes, kv.UserRemoval(name))
		case said == fingerprint("resetpass #"+strings.Join(u.Passwords(), " #")):
			changes = append(changes, kv.UserEdit(name, passwordRules("")))
		}
	}
	return append(changes, record)
}

// configureUsers reads the users that the node is started with.
func (s *Server) configureUsers(directives []redisconf.Directive) error {
	users, err := s.declaredUsers(directives, &s.settings)
	if err == nil && s.settings.Text("aclfile") != "" {
		if len(users) > 0 {
			return errors.New("give users in aclfile or in user directives, not both")
		}
		users, err = s.readACLFile(&s.settings)
	}
	if err != nil {
		return err
	}
	if users[acl.DefaultName] != nil && len(s.give(nil, &s.settings)) > 0 {
		s.log.Warn("ignoring requirepass: the default user is declared, with passwords of its own")
	}
	s.access.given = s.give(users, &s.settings)
	table, err := kv.Amend(nil, 1, s.offerUsers(nil))
	s.access.users = acl.Load(table, table, nil)
	return err
}

func allChannels(v *settings.Values) bool { return v.Text(acl.PubSubDefault) == "allchannels" }

func (s *Server) declaredUsers(directives []redisconf.Directive, v *settings.Values) (acl.Users, error) {
	users := acl.Users{}
	for _, d := range directives {
		if d.Name == "user" {
			if err := users.Declare(s.router.table, d.Args, allChannels(v)); err != nil {
				return nil, d.Blame(err)
			}
		}
	}
	return users, nil
}

func (s *Server) readACLFile(v *settings.Values) (acl.Users, error) {
	f, err := os.Open(v.Path("aclfile"))
	if err != nil {
		return nil, fmt.Errorf("reading the ACL file: %w", err)
	}
	data, err := io.ReadAll(io.LimitReader(f, acl.MaxFile+1))
	if err = errors.Join(err, f.Close()); err != nil {
		return nil, fmt.Errorf("reading the ACL file: %w", err)
	}
	users, err := acl.ParseFile(s.router.table, data, allChannels(v))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.Name(), err)
	}
	return users, nil
}

// replacements returns the changes that leave a table with the given users and
// no others. The default user stays as it is unless it is given.
func (s *Server) replacements(table *kv.Settings, given givenUsers) [][2]string {
	changes := [][2]string{given.record(s.name)}
	for _, key := range table.Names() {
		if name, isUser := strings.CutPrefix(key, acl.Prefix); isUser && given[name] == "" && name != acl.DefaultName {
			changes = append(changes, kv.UserRemoval(name))
		}
	}
	for name, edit := range given {
		changes = append(changes, kv.UserEdit(name, edit))
	}
	return changes
}

// userLines returns the lines that CONFIG REWRITE needs for the users, and what
// the file then says of them. An ACL file is for ACL SAVE to write.
func (s *Server) userLines(written []redisconf.Directive, current *settings.Values, users acl.Users) ([]redisconf.Directive, [][2]string, error) {
	if current.Text("aclfile") != "" {
		return nil, nil, nil
	}
	declared, err := s.declaredUsers(written, current)
	if err != nil {
		return nil, nil, err
	}
	given := s.give(declared, current)
	table, err := kv.Amend(nil, 1, s.replacements(nil, given))
	if err != nil || slices.Equal(acl.Load(table, table, nil).File(), users.File()) {
		return nil, [][2]string{given.record(s.name)}, err
	}
	var lines []redisconf.Directive
	for _, name := range users.Names() {
		lines = append(lines, redisconf.Directive{Name: "user", Args: strings.Split(name+" "+users[name].Rules(), " ")})
	}
	return lines, [][2]string{s.give(users, current).record(s.name)}, nil
}

// loadUsers replaces the users by those of the ACL file, and returns the reply.
func (s *Server) loadUsers(ctx context.Context, v *settings.Values) ([]byte, error) {
	s.rewriting.Lock()
	defer s.rewriting.Unlock()
	users, err := s.readACLFile(v)
	if err != nil {
		return nil, fmt.Errorf("%w. No user was changed", err)
	}
	for {
		answer, err := s.node.Read(ctx, kv.AppendGetSettings(nil))
		if err != nil {
			return nil, err
		}
		table, err := kv.DecodeSettings(answer)
		if err != nil {
			return nil, err
		}
		answer, err = s.node.Write(ctx, kv.AppendSwapSettings(nil, table, s.replacements(table, s.give(users, v))))
		if err != nil || answer[0] != ':' {
			return answer, err
		}
	}
}
