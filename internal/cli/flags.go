package cli

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/internal/version"
	"github.com/copsedb/copse/resp"
)

const (
	secretVariable      = "COPSE_CLUSTER_SECRET"
	requirepassVariable = "COPSE_REQUIREPASS"
	defaultDir          = "copse-data"
)

// serverFlags is the command line of one node.
type serverFlags struct {
	cluster            cluster.Config
	peers              string
	secret, secretFile string
	passwordFile       string
	etcd               etcdFlags
	file               string           // absolute
	directives         []resp.Directive // the file's, then the flags' in the order given
}

// settingFlag passes a redis.conf setting on to the server, which validates it.
type settingFlag struct {
	name, shownDefault string
	directives         *[]resp.Directive
}

func (s settingFlag) String() string { return s.shownDefault }
func (s settingFlag) Type() string   { return "value" }

func (s settingFlag) Set(value string) error {
	*s.directives = append(*s.directives, resp.Directive{Name: s.name, Args: strings.Split(value, wordSeparator)})
	return nil
}

func (f *serverFlags) register(flags *pflag.FlagSet) {
	flags.SortFlags = false
	flags.Var(settingFlag{"port", "6379", &f.directives}, "port", "TCP `port` for clients")
	flags.Var(settingFlag{"bind", "127.0.0.1", &f.directives}, "bind", "`addresses` for clients, separated by spaces")
	flags.Var(settingFlag{"announce", "", &f.directives}, "announce", "`HOST:PORT` that Sentinel clients are given for this node")
	flags.Var(settingFlag{"dir", defaultDir, &f.directives}, "dir", "`directory` for this node's data")
	flags.Var(settingFlag{"metrics-addr", "", &f.directives}, "metrics-addr", "`HOST:PORT` for /metrics, /healthz and /readyz (default: off)")
	flags.StringVar(&f.cluster.Node, "node", "", "this node's `name` (n1 for a lone node)")
	flags.StringVar(&f.peers, "peers", "", "the voters, as `NAME=HOST:PORT,...`; the same on every node")
	flags.BoolVar(&f.cluster.Join, "join", false, "be a replica beyond the voters, once \"copse cluster add\" admits it")
	flags.StringVar(&f.cluster.Listen, "peer-listen", "", "`HOST:PORT` to bind for peers (default: this node's entry in --peers)")
	flags.IntVar(&f.cluster.MinReplicas, "min-replicas", 0, "fewest replicas that may take writes (default 2, or 1 on a lone node)")
	flags.DurationVar(&f.cluster.Hold, "hold", 2500*time.Millisecond, "how long commands wait for a failover before they fail")
	flags.IntVar(&f.cluster.MaxFormat, "max-format", version.Format, "keep the data at this `format`, so that an older build can still open it")
	flags.StringVar(&f.secret, "cluster-secret", "", "`secret` that peers must prove (default $"+secretVariable+")")
	flags.StringVar(&f.secretFile, "cluster-secret-file", "", "`file` that holds the secret")
	flags.StringVar(&f.passwordFile, "requirepass-file", "", "`file` that holds the default user's password (or set $"+requirepassVariable+")")
	f.etcd.register(flags)
	for _, name := range resp.SettingNames() {
		if flags.Lookup(name) == nil {
			flags.Var(settingFlag{name: name, directives: &f.directives}, name, "as in redis.conf")
			flags.Lookup(name).Hidden = true
		}
	}
}

func (f *serverFlags) config() (resp.Config, error) {
	f.cluster.Dir = defaultDir
	for _, d := range f.directives {
		if d.Name == "dir" && len(d.Args) == 1 {
			f.cluster.Dir = d.Args[0]
		}
	}
	cfg := resp.Config{Cluster: f.cluster, Directives: f.directives, File: f.file, ImportDir: "."}
	err := f.check()
	if err == nil {
		cfg.Cluster.Peers, err = parsePeers(f.peers)
	}
	if err == nil {
		cfg.Cluster.Secret, err = f.readSecret()
	}
	if err == nil {
		cfg.Password, err = f.readPassword()
	}
	if err == nil {
		cfg.Cluster.Etcd, err = f.etcd.config()
	}
	return cfg, err
}

func (f *serverFlags) readPassword() (string, error) {
	if f.passwordFile == "" {
		return os.Getenv(requirepassVariable), nil
	}
	if slices.ContainsFunc(f.directives, func(d resp.Directive) bool { return d.Name == "requirepass" }) {
		return "", errors.New("give requirepass or requirepass-file, not both")
	}
	return readPasswordFile(f.passwordFile)
}

func readPasswordFile(path string) (string, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return "", fmt.Errorf("reading the password: %w", err)
	}
	password := strings.TrimRight(strings.TrimPrefix(string(text), "\ufeff"), "\r\n")
	if password == "" || strings.ContainsAny(password, "\r\n\x00") {
		return "", fmt.Errorf("%s must hold the password on one line, in UTF-8", path)
	}
	return password, nil
}

// check refuses flags that would otherwise start a lone node, which accepts
// writes, where a cluster's member was meant.
func (f *serverFlags) check() error {
	switch c := f.cluster; {
	case c.Dir == "":
		return errors.New("--dir is empty")
	case c.Hold <= 0:
		return errors.New("--hold must be positive")
	case c.MaxFormat < version.OldestFormat:
		return errors.New("--max-format must be positive")
	case c.MinReplicas < 0:
		return errors.New("--min-replicas must be positive")
	case f.peers == "" && (c.Join || c.Listen != "" || c.MinReplicas > 1):
		return errors.New("--join, --peer-listen and --min-replicas need --peers")
	case f.peers != "" && c.Node == "":
		return errors.New("--peers needs --node, to say which node this is")
	case c.Join && c.Listen == "":
		return errors.New("--join needs --peer-listen, since this node has no entry in --peers")
	}
	return nil
}

func (f *serverFlags) readSecret() ([]byte, error) {
	switch {
	case f.secret != "" && f.secretFile != "":
		return nil, errors.New("give --cluster-secret or --cluster-secret-file, not both")
	case f.secret != "":
		return []byte(f.secret), nil
	case f.secretFile == "":
		return []byte(os.Getenv(secretVariable)), nil
	}
	secret, err := os.ReadFile(f.secretFile)
	if err != nil {
		return nil, fmt.Errorf("reading the cluster secret: %w", err)
	}
	if secret = bytes.TrimRight(secret, "\r\n"); len(secret) == 0 {
		return nil, fmt.Errorf("the cluster secret in %s is empty", f.secretFile)
	}
	return secret, nil
}

func parsePeers(list string) ([]cluster.Peer, error) {
	if list == "" {
		return nil, nil
	}
	var peers []cluster.Peer
	for entry := range strings.SplitSeq(list, ",") {
		peer, err := parsePeer(strings.TrimSpace(entry))
		if err != nil {
			return nil, fmt.Errorf("--peers: %w", err)
		}
		for _, earlier := range peers {
			if earlier.Name == peer.Name || earlier.Addr == peer.Addr {
				return nil, fmt.Errorf("--peers: %q repeats a name or an address", entry)
			}
		}
		peers = append(peers, peer)
	}
	return peers, nil
}

func parsePeer(entry string) (cluster.Peer, error) {
	name, addr, _ := strings.Cut(entry, "=")
	if name == "" || addr == "" {
		return cluster.Peer{}, fmt.Errorf("%q is not NAME=HOST:PORT", entry)
	}
	return cluster.Peer{Name: name, Addr: addr}, nil
}
