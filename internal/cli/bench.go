package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/copsedb/copse/internal/bench/chart"
	"github.com/copsedb/copse/internal/bench/compare"
	"github.com/copsedb/copse/internal/bench/load"
)

func newBenchCommand() *cobra.Command {
	var cfg load.Config
	var preload, asJSON bool
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure any Redis-protocol server",
		Long: "Drive any Redis-protocol server with a closed-loop mix of GET and SET.\n" +
			"It overwrites the keys from " + load.Key(0) + " up, and leaves them there.",
		Args: arguments(0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg.Password = cmp.Or(cfg.Password, os.Getenv(passwordVariable))
			if err := cfg.Validate(); err != nil {
				return err
			}
			ctx, stop := untilSignal(cmd.Context())
			defer stop()
			if preload {
				fill := cfg.Preload()
				fill.TolerateErrors = false
				if _, err := runLoad(ctx, fill, "preloading", cmd.ErrOrStderr()); err != nil {
					return fmt.Errorf("preloading: %w", err)
				}
			}
			result, err := runLoad(ctx, cfg, "measuring", cmd.ErrOrStderr())
			if err != nil {
				return err
			}
			return printMeasured(cmd.OutOrStdout(), result, asJSON)
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringSliceVar(&cfg.Addrs, "addr", []string{"127.0.0.1:6379"}, "`HOST:PORT,...` over which the clients are spread")
	flags.StringVar(&cfg.WriteAddr, "write-addr", "", "`HOST:PORT` that takes every write, if the others are read-only")
	flags.StringVarP(&cfg.Password, "password", "a", "", "the servers' `password` (default $"+passwordVariable+")")
	flags.IntVarP(&cfg.Clients, "clients", "c", 50, "number of clients")
	flags.IntVarP(&cfg.Pipeline, "pipeline", "P", 1, "commands that a client sends at once")
	flags.Float64Var(&cfg.WritePercent, "writes", 50, "`percentage` of writes: 50 is YCSB A, 5 is B, 0 is C")
	flags.IntVar(&cfg.Keys, "keys", 100_000, "number of keys")
	flags.BoolVar(&cfg.Zipfian, "zipfian", false, "choose keys by Zipf's law with exponent 0.99, not uniformly")
	flags.IntVar(&cfg.ValueSize, "value-size", 128, "`bytes` in a value")
	flags.IntVar(&cfg.Wait, "wait", 0, "follow each write with WAIT for this many `replicas`")
	flags.BoolVar(&preload, "preload", true, "write every key first")
	flags.DurationVar(&cfg.Warmup, "warmup", time.Second, "how long to run before measuring")
	flags.DurationVar(&cfg.Duration, "duration", 10*time.Second, "how long to measure")
	flags.DurationVar(&cfg.Interval, "interval", 0, "add a timeline with this step to the JSON")
	flags.DurationVar(&cfg.Timeout, "timeout", 30*time.Second, "give up after this long without any reply")
	flags.BoolVar(&cfg.TolerateErrors, "tolerate-errors", false, "count error replies and go on")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	cmd.AddCommand(newCompareCommand(), newChartCommand())
	return cmd
}

// runLoad shows a progress bar if stderr is a terminal.
func runLoad(ctx context.Context, cfg load.Config, activity string, stderr io.Writer) (load.Result, error) {
	if file, ok := stderr.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		bar := progressbar.NewOptions(100, progressbar.OptionSetWriter(stderr),
			progressbar.OptionSetDescription(activity), progressbar.OptionClearOnFinish())
		defer func() { _ = bar.Finish() }()
		cfg.Progress = func(fraction float64) { _ = bar.Set(int(100 * fraction)) }
	}
	return load.Run(ctx, cfg)
}

func printMeasured(out io.Writer, result fmt.Stringer, asJSON bool) error {
	if !asJSON {
		_, err := io.WriteString(out, result.String())
		return err
	}
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(result)
}

func newCompareCommand() *cobra.Command {
	var options compare.Options
	var asJSON, quiet bool
	var output string
	cmd := &cobra.Command{
		Use:   "compare",
		Short: "Start Copse and redis-server, and measure them in turns",
		Long:  "Start Copse and redis-server on loopback, both syncing every write, and measure them in turns.\n" + caseList(),
		Args:  arguments(0),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if options.Copse == "" {
				if options.Copse, err = os.Executable(); err != nil {
					return fmt.Errorf("finding this program (give --copse): %w", err)
				}
			}
			if !quiet {
				options.Progress = func(activity string) { cmd.PrintErrln(activity) }
			}
			ctx, stop := untilSignal(cmd.Context())
			defer stop()
			report, err := compare.Run(ctx, options)
			if len(report.Rows)+len(report.Series) == 0 {
				return err
			}
			return errors.Join(err, printMeasured(cmd.OutOrStdout(), report, asJSON), saveReport(output, report))
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringSliceVar(&options.Cases, "cases", []string{"speed"}, "`names` of cases or sets; all is every set but huge")
	flags.IntVar(&options.Rounds, "rounds", 7, "rounds per case; the slow cases take at most 3")
	flags.DurationVar(&options.Round, "round", time.Second, "length of one server's turn")
	flags.IntVar(&options.Keys, "keys", 100_000, "number of keys, but for the sets size and huge")
	flags.IntVar(&options.LargeKeys, "large-keys", 1_000_000, "number of keys in the set size; huge has ten times as many")
	flags.BoolVar(&options.Zipfian, "zipfian", false, "choose keys by Zipf's law, not uniformly")
	flags.BoolVar(&options.Pin, "pin", true, "pin a lone server to one core and its load to another")
	flags.Float64Var(&options.Quota, "quota", 0.25, "`share` of a core for each node in read-scaling; 0 for no quota")
	flags.IntVar(&options.Requests, "requests", 100_000, "requests per redis-benchmark test")
	flags.StringVar(&options.Tests, "tests", "", "redis-benchmark `tests` for rb-suite, such as incr,lpush (default all)")
	flags.StringVar(&options.Copse, "copse", "", "`path` of the Copse to measure (default this program)")
	flags.StringVar(&options.Baseline, "baseline", "", "`path` of another Copse, to measure in place of Redis")
	flags.StringVar(&options.Redis, "redis-server", "redis-server", "`path` of redis-server")
	flags.StringVar(&options.RedisBenchmark, "redis-benchmark", "redis-benchmark", "`path` of redis-benchmark")
	flags.StringVar(&options.Dir, "dir", os.TempDir(), "`directory` under which the servers keep their files meanwhile")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	flags.StringVarP(&output, "output", "o", "", "also write the JSON to this `file`")
	flags.BoolVarP(&quiet, "quiet", "q", false, "show no progress")
	return cmd
}

func caseList() (text string) {
	var set string
	for _, c := range compare.Cases() {
		if c.Set != set {
			set = c.Set
			text += "\nSet " + set + ":\n"
		}
		text += fmt.Sprintf("  %-14s %s\n", c.Name, c.About)
	}
	return text
}

func saveReport(path string, report compare.Report) error {
	if path == "" {
		return nil
	}
	file, err := os.Create(path)
	if err != nil {
		return fmt.Errorf("saving the report: %w", err)
	}
	return errors.Join(printMeasured(file, report, true), file.Close())
}

func newChartCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "chart REPORT.json DIR",
		Short: "Draw a comparison's JSON as SVG files",
		Args:  arguments(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			data, err := os.ReadFile(args[0])
			if err != nil {
				return err
			}
			var report compare.Report
			if err := json.Unmarshal(data, &report); err != nil {
				return fmt.Errorf("reading %s: %w", args[0], err)
			}
			files, err := chart.Draw(report)
			if err != nil {
				return err
			}
			if err := os.MkdirAll(args[1], 0o755); err != nil {
				return err
			}
			for _, name := range slices.Sorted(maps.Keys(files)) {
				path := filepath.Join(args[1], name)
				if err := os.WriteFile(path, []byte(files[name]), 0o644); err != nil {
					return err
				}
				cmd.Println(path)
			}
			return nil
		},
	}
}
