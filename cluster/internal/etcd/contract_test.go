package etcd

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"testing"
	"time"

	"github.com/copsedb/copse/cluster/internal/configservice/registertest"
	"github.com/copsedb/copse/cluster/internal/etcdclient"
)

// startEtcd returns the URL of a real etcd. A shell kills it at the end of its
// input, which also comes if the test process dies.
func startEtcd(t *testing.T) string {
	t.Helper()
	if _, err := exec.LookPath("etcd"); err != nil && os.Getenv("CI") == "true" {
		t.Fatal(err)
	} else if err != nil {
		t.Skip(err)
	}
	const anyPort = "http://127.0.0.1:0"
	cmd := exec.Command("sh", "-c", `ETCD_UNSUPPORTED_ARCH=arm64 etcd "$@" 2>&1 & exec >&-; read -r line; kill -9 $!; wait`, "etcd",
		"--data-dir", t.TempDir(), "--listen-client-urls", anyPort, "--advertise-client-urls", anyPort,
		"--listen-peer-urls", anyPort, "--initial-advertise-peer-urls", anyPort, "--initial-cluster", "default="+anyPort,
		"--enable-grpc-gateway=false")
	in, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr, cmd.Start()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = in.Close(), cmd.Wait() })
	var said string
	for lines := bufio.NewScanner(out); lines.Scan(); said += lines.Text() + "\n" {
		if found := regexp.MustCompile(`serving (?:insecure )?client.*(127\.0\.0\.1:\d+)`).FindStringSubmatch(lines.Text()); found != nil {
			go func() { _, _ = io.Copy(io.Discard, out) }()
			return "http://" + found[1]
		}
	}
	t.Fatalf("etcd did not start:\n%s", said)
	return ""
}

func TestRegisterContract(t *testing.T) {
	url := startEtcd(t)
	for _, size := range []int{3, 5} {
		t.Run(fmt.Sprint(size, " voters"), func(t *testing.T) {
			registertest.Run(t, func(t *testing.T) registertest.Cluster {
				return newBench(t, size, 1, func() Key {
					client, err := etcdclient.New(etcdclient.Config{URLs: []string{url}, Key: t.Name(), Timeout: time.Minute})
					if err != nil {
						t.Fatal(err)
					}
					t.Cleanup(client.Close)
					return client
				})
			})
		})
	}
}
