package cli

import (
	"testing"

	"github.com/spf13/pflag"
)

func TestImportAndExportHonourUserAndTLSFlags(t *testing.T) {
	var r remote
	flags := pflag.NewFlagSet("import", pflag.ContinueOnError)
	r.register(flags, 0)
	if err := flags.Parse([]string{"--addr", "127.0.0.1:1,redis://own@127.0.0.1:2", "--user", "mover", "--tls"}); err != nil {
		t.Fatal(err)
	}
	nodes, err := r.endpoints()
	if err != nil {
		t.Fatal(err)
	}
	for i, user := range []string{"mover", "own"} {
		if nodes[i].User != user || nodes[i].TLS == nil {
			t.Errorf("%s: user %q, TLS %v", nodes[i].Addr, nodes[i].User, nodes[i].TLS != nil)
		}
	}
}
