package main

import (
	"strings"
	"testing"
)

func TestRun(t *testing.T) {
	var out strings.Builder
	err := withNode(func(addr string) error { return run(t.Context(), &out, []string{addr}, auditInterval) })
	if err != nil || !strings.HasPrefix(out.String(), "total 8000 after ") {
		t.Fatalf("%v\n%s", err, &out)
	}
}
