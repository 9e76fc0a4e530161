package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/copsedb/copse/internal/redisconf"
	"github.com/copsedb/copse/resp"
)

// wordSeparator joins the words of one flag. No argument can contain it.
const wordSeparator = "\x00"

// joinWords lets a setting's flag take all the words up to the next flag, as
// redis-server does: --save 60 1. It also takes those flags in any case.
func joinWords(args []string, flags *pflag.FlagSet) (joined []string) {
	for i := 0; i < len(args); i++ {
		name, isFlag := strings.CutPrefix(strings.ToLower(args[i]), "--")
		flag := flags.Lookup(name)
		if !isFlag || flag == nil || flag.NoOptDefVal != "" || i+1 == len(args) && name != "save" {
			joined = append(joined, args[i])
			continue
		}
		end := i + 1
		if name != "save" { // its value may be left out; another's may look like a flag
			end++
		}
		if _, isSetting := flag.Value.(settingFlag); isSetting {
			for end < len(args) && !strings.HasPrefix(args[end], "--") {
				end++
			}
		}
		joined = append(joined, "--"+name+"="+strings.Join(args[i+1:end], wordSeparator))
		i = end - 1
	}
	return joined
}

func flagNames(flags *pflag.FlagSet) (names []string) {
	flags.VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
	return names
}

// readFile puts a file's directives under the flags, which have been parsed.
func (f *serverFlags) readFile(path string, flags *pflag.FlagSet) (err error) {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%q is no subcommand and no file (see copse --help)", path)
	}
	directives, err := redisconf.Read(path)
	if err != nil {
		return err
	}
	if f.file, err = filepath.Abs(path); err != nil {
		return err
	}
	given := f.directives
	f.directives = nil
	for _, d := range directives {
		if err := f.apply(d, flags); err != nil {
			return d.Blame(err)
		}
	}
	f.directives = append(f.directives, given...)
	return nil
}

// apply keeps a setting for the server, and acts on a name that is a flag here.
func (f *serverFlags) apply(d redisconf.Directive, flags *pflag.FlagSet) error {
	flag := flags.Lookup(d.Name)
	if flag == nil || d.Name == "help" || d.Name == "version" {
		return redisconf.Unknown(d.Name, append(flagNames(flags), "include"))
	}
	if _, isSetting := flag.Value.(settingFlag); isSetting {
		f.directives = append(f.directives, resp.Directive(d))
		return nil
	}
	if len(d.Args) == 0 || len(d.Args) > 1 && d.Name != "peers" && d.Name != "etcd" {
		return errors.New("wrong number of arguments; a value with spaces needs quotes")
	}
	isSecret := strings.HasPrefix(d.Name, "cluster-secret")
	if flag.Changed || isSecret && (flags.Changed("cluster-secret") || flags.Changed("cluster-secret-file")) {
		return nil
	}
	value := strings.ReplaceAll(strings.Join(d.Args, " "), ", ", ",")
	switch {
	case d.Name == "peers":
		value = strings.ReplaceAll(value, " ", ",")
		if _, err := parsePeers(value); err != nil {
			return err
		}
	case d.Name == "etcd":
		value = strings.ReplaceAll(value, " ", ",")
	case flag.Value.Type() == "bool":
		i := slices.Index([]string{"no", "yes"}, strings.ToLower(value))
		if i < 0 {
			return errors.New("argument must be 'yes' or 'no'")
		}
		value = fmt.Sprint(i == 1)
	default:
		value = d.Args[0]
	}
	return flag.Value.Set(value)
}
