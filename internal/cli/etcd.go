package cli

import (
	"errors"
	"os"
	"strings"

	"github.com/spf13/pflag"

	"github.com/copsedb/copse/cluster"
)

const etcdPasswordVariable = "COPSE_ETCD_PASSWORD"

// etcdFlags put the register in etcd. There is none for the password itself,
// which other users of the machine could read.
type etcdFlags struct {
	urls, prefix       string
	user, passwordFile string
	tls                tlsFlags
}

func (f *etcdFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.urls, "etcd", "", "keep epochs and membership in the etcd at `URL,...` (default: among the voters)")
	flags.StringVar(&f.prefix, "etcd-prefix", "", "`prefix` of this cluster's key in etcd (default /copse)")
	flags.StringVar(&f.tls.authority, "etcd-cacert", "", "`file` of the authorities that may sign etcd's certificate (default: the system's)")
	flags.StringVar(&f.tls.cert, "etcd-cert", "", "`file` of the certificate to show to etcd")
	flags.StringVar(&f.tls.key, "etcd-key", "", "`file` of that certificate's key")
	flags.StringVar(&f.user, "etcd-user", "", "`name` of the user in etcd")
	flags.StringVar(&f.passwordFile, "etcd-password-file", "", "`file` that holds that user's password (or set $"+etcdPasswordVariable+")")
}

// config returns nil for the built-in register.
func (f *etcdFlags) config() (config *cluster.EtcdConfig, err error) {
	switch {
	case *f == etcdFlags{}:
		return nil, nil
	case f.urls == "":
		return nil, errors.New("the flags that begin with --etcd- need --etcd")
	}
	config = &cluster.EtcdConfig{Prefix: f.prefix, User: f.user}
	for url := range strings.SplitSeq(f.urls, ",") {
		config.URLs = append(config.URLs, strings.TrimSpace(url))
	}
	if f.passwordFile != "" {
		config.Password, err = readPasswordFile(f.passwordFile)
	} else if f.user != "" {
		config.Password = os.Getenv(etcdPasswordVariable)
	}
	if err == nil {
		config.TLS, err = f.tls.load("--etcd-")
	}
	return config, err
}
