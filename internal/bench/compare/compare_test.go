package compare

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/copsedb/copse/internal/bench/load"
	"github.com/copsedb/copse/internal/bench/rig"
)

func readings(values ...float64) (r []reading) {
	for _, value := range values {
		r = append(r, reading{value: value})
	}
	return r
}

func TestRatiosPairTheRounds(t *testing.T) {
	row := newRow("", "ms", Target{}, readings(10, 60, 40, 8), readings(10, 20, 80, 4))
	if want := (Spread{Median: 1.5, Min: 0.5, Max: 3}); row.Ratio != want {
		t.Errorf("got %+v, want %+v", row.Ratio, want)
	}
	for target, want := range map[Target]bool{
		{Min: 1.5}: true, {Min: 1.6}: false, {Max: 1.5}: true, {Max: 1.4}: false,
		{Max: 61, Absolute: true}: true, {Max: 50, Absolute: true}: false,
	} {
		if row.Target = target; *row.met() != want {
			t.Errorf("%+v: met is %v", target, !want)
		}
	}
}

func TestChoosingCases(t *testing.T) {
	chosen, err := choose([]string{"paper", "memory", "failover"})
	if err != nil || len(chosen) != 3 {
		t.Errorf("got %v, %v", chosen, err)
	}
	if all, _ := choose([]string{"all"}); len(all) != len(Cases())-1 {
		t.Errorf("all is %d cases", len(all))
	}
	if _, err := choose([]string{"nonsense"}); err == nil {
		t.Error("an unknown name is accepted")
	}
}

func TestParsingScores(t *testing.T) {
	scores, err := parseScores([]byte("\"test\",\"rps\"\n\"MSET (10 keys)\",\"12.5\"\n"))
	if err != nil || len(scores) != 1 || scores[0].test != "MSET (10 keys)" || scores[0].value != 12.5 {
		t.Errorf("got %v, %v", scores, err)
	}
	for _, out := range []string{"", `"GET","inf"`} {
		if _, err := parseScores([]byte(out)); err == nil {
			t.Errorf("%q is accepted", out)
		}
	}
}

func TestRealServersAreDrivenAndStopped(t *testing.T) {
	path, err := exec.LookPath("redis-server")
	if err != nil && os.Getenv("CI") == "true" {
		t.Fatal(err)
	} else if err != nil {
		t.Skip("needs redis-server")
	}
	s := &session{Options: Options{Dir: t.TempDir(), Round: 20 * time.Millisecond}}
	var addr string
	failure := errors.New("the case fails at its end")
	err = s.runCase(t.Context(), Case{run: func(s *session, ctx context.Context) error {
		const keys = 1234
		g, err := s.start(ctx, rig.Server{Name: "Redis", Path: path, Redis: true}, 1, keys)
		if err != nil {
			return err
		}
		addr = g.Nodes[0].Addr
		if _, err := restartTime(ctx, g, keys); err != nil {
			return err
		}
		cfg := baseLoad(g.Addrs(), keys)
		cfg.Clients, cfg.Pipeline, cfg.WritePercent, cfg.Duration = 4, 16, 50, s.Round
		result, err := load.Run(ctx, cfg)
		if err != nil {
			return err
		}
		client := redis.NewClient(&redis.Options{Addr: addr})
		defer func() { _ = client.Close() }()
		if size := client.StrLen(ctx, load.Key(keys-1)).Val(); size != 128 || result.Misses != 0 || result.All.Count != result.Issued {
			t.Errorf("a value has %d bytes after %+v", size, result)
		}
		return failure
	}})
	if !errors.Is(err, failure) {
		t.Fatal(err)
	}
	if left, err := os.ReadDir(s.Dir); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v, %v", left, err)
	}
	if _, err := syscall.Wait4(-1, nil, syscall.WNOHANG, nil); !errors.Is(err, syscall.ECHILD) {
		t.Errorf("a child is left: %v", err)
	}
}

func TestAServerThatExitsFailsItsCase(t *testing.T) {
	report, err := Run(t.Context(), Options{
		Copse: "true", Redis: "true", Dir: t.TempDir(), Cases: []string{"writes-5"},
		Rounds: 1, Round: time.Second, Keys: 1, LargeKeys: 1, Requests: 1,
	})
	if err == nil || !strings.Contains(err.Error(), "exited before") || !slices.Equal(report.Failed, []string{"writes-5"}) {
		t.Errorf("got %+v, %v", report, err)
	}
}
