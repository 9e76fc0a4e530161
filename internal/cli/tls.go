package cli

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"

	"github.com/spf13/pflag"
)

// tlsFlags are named as redis-cli's are.
type tlsFlags struct {
	on                            bool
	authority, cert, key, sniName string
}

func (f *tlsFlags) register(flags *pflag.FlagSet) {
	flags.BoolVar(&f.on, "tls", false, "connect with TLS; the four flags for it imply this")
	flags.StringVar(&f.authority, "cacert", "", "`file` of the authorities that may sign the node's certificate (default: the system's)")
	flags.StringVar(&f.cert, "cert", "", "`file` of the certificate to show to the node")
	flags.StringVar(&f.key, "key", "", "`file` of that certificate's key")
	flags.StringVar(&f.sniName, "sni", "", "`name` that the node's certificate must have (default: the host of --addr)")
}

// config returns nil for a plain connection.
func (f *tlsFlags) config() (*tls.Config, error) { return f.load("--") }

// load is config for flags whose names begin with prefix.
func (f *tlsFlags) load(prefix string) (*tls.Config, error) {
	if *f == (tlsFlags{}) {
		return nil, nil
	}
	config := &tls.Config{ServerName: f.sniName}
	if f.authority != "" {
		pem, err := os.ReadFile(f.authority)
		if err != nil {
			return nil, fmt.Errorf("%scacert: %w", prefix, err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%scacert: %s holds no certificate", prefix, f.authority)
		}
	}
	if (f.cert == "") != (f.key == "") {
		return nil, fmt.Errorf("%[1]scert and %[1]skey go together", prefix)
	}
	if f.cert != "" {
		pair, err := tls.LoadX509KeyPair(f.cert, f.key)
		if err != nil {
			return nil, fmt.Errorf("%scert and %skey: %w", prefix, prefix, err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}
