package cluster

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/copsedb/copse/cluster/internal/etcdclient"
)

// EtcdConfig says how to reach the etcd that keeps a cluster's epochs and
// membership. A voter's directory stays with the register that it was made under.
type EtcdConfig struct {
	// URLs lists etcd's members, all as http://HOST:PORT or all as https://HOST:PORT.
	URLs []string
	// Prefix tells this cluster from others in the same etcd. The default is "/copse".
	Prefix string
	// TLS serves https URLs. The default trusts the system's authorities.
	TLS *tls.Config
	// User and Password are for etcd's authentication, if it has that on.
	User, Password string
}

const etcdTimeout = 2 * time.Second

func (c *EtcdConfig) client() etcdclient.Config {
	return etcdclient.Config{
		URLs: c.URLs, Key: strings.TrimSuffix(cmp.Or(c.Prefix, "/copse"), "/") + "/register",
		TLS: c.TLS, User: c.User, Password: c.Password, Timeout: etcdTimeout,
	}
}

func (c *EtcdConfig) check() error {
	if c == nil {
		return nil
	}
	if !regexp.MustCompile(`^[!-~]{0,200}$`).MatchString(c.Prefix) {
		return fmt.Errorf("the etcd prefix %q must be at most 200 ASCII letters, digits and signs", c.Prefix)
	}
	return c.client().Check()
}
