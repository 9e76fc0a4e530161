package main

import (
	"strings"
	"testing"
)

func TestCountsThroughAFailover(t *testing.T) {
	var out strings.Builder
	if err := run(&out); err != nil {
		t.Fatal(err)
	}
	if want := "three nodes: [3 3 3]\nwithout the primary: [5 5]\n"; out.String() != want {
		t.Errorf("got %q, want %q", out.String(), want)
	}
}
