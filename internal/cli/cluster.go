package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/internal/version"
)

const (
	questionTimeout = 5 * time.Second
	// changeTimeout allows for copying or digesting a large data set.
	changeTimeout = 10 * time.Minute
)

func newClusterCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cluster",
		Short: "Inspect or change a cluster",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(
		newStatusCommand(),
		remoteCommand("health", "Exit with 0 only if the node is a primary or a backup", questionTimeout, runHealth),
		remoteCommand("failover NODE", "Make a node the primary", changeTimeout, runFailover),
		remoteCommand("add NAME=HOST:PORT", "Admit a node that runs with --join, given its peer address", changeTimeout, runAdd),
		remoteCommand("remove NAME", "Take an added replica out of the cluster", changeTimeout, runRemove),
		remoteCommand("verify", "Check that all replicas hold the same state", changeTimeout, runVerify),
		newReseedCommand(),
	)
	return cmd
}

// remoteCommand makes a subcommand that talks to a node, and takes the
// arguments that its usage line names.
func remoteCommand(use, short string, timeout time.Duration, run func(*cobra.Command, *remote, []string) error) *cobra.Command {
	var node remote
	cmd := &cobra.Command{
		Use:   use,
		Short: short,
		Args:  arguments(strings.Count(use, " ")),
		RunE:  func(cmd *cobra.Command, args []string) error { return run(cmd, &node, args) },
	}
	node.register(cmd.Flags(), timeout)
	return cmd
}

func newStatusCommand() *cobra.Command {
	var asJSON bool
	cmd := remoteCommand("status", "Show each node's role, epoch, lag and lease", questionTimeout,
		func(cmd *cobra.Command, node *remote, _ []string) error {
			status, err := fetch[cluster.Status](cmd.Context(), node, "STATUS")
			if err != nil {
				return err
			}
			if !asJSON {
				return printStatus(cmd.OutOrStdout(), status)
			}
			encoder := json.NewEncoder(cmd.OutOrStdout())
			encoder.SetIndent("", "  ")
			return encoder.Encode(status)
		})
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func printStatus(out io.Writer, s cluster.Status) error {
	text := fmt.Sprintf("cluster %s, epoch %d, primary %s, config leader %s\n\n",
		cmp.Or(s.Cluster, "not formed"), s.Epoch, cmp.Or(s.Primary, "none"), cmp.Or(s.Leader, "none"))
	text += "NODE\tPEER ADDRESS\tVOTER\tROLE\tEPOCH\tCOMMIT\tLAG\tLEASE\n"
	for _, n := range s.Nodes {
		voter, lease, state := "no", "none", "unreachable\t-\t-\t-\t-"
		if n.Voter {
			voter = "yes"
		}
		if n.LeaseMillis > 0 {
			lease = fmt.Sprintf("%dms", n.LeaseMillis)
		}
		if n.Reachable {
			state = fmt.Sprintf("%s\t%d\t%d\t%d\t%s", n.Role, n.Epoch, n.CommitIndex, n.Lag, lease)
		}
		text += fmt.Sprintf("%s\t%s\t%s\t%s\n", n.Name, cmp.Or(n.Addr, "-"), voter, state)
	}
	text += describeFormat(s)
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	_, err := io.WriteString(table, text)
	return errors.Join(err, table.Flush())
}

// describeFormat says nothing for a node that is too old to tell its format.
func describeFormat(s cluster.Status) string {
	if s.Format == 0 {
		return ""
	}
	text := fmt.Sprint("\ndata format ", s.Format)
	if behind := s.Behind(version.Format); len(behind) > 0 {
		text += fmt.Sprintf("; format %d waits for %s", version.Format, strings.Join(behind, ", "))
	}
	text += "\n"
	for _, n := range s.Nodes {
		switch {
		case n.MaxFormat > 0 && n.MaxFormat < s.Format:
			text += fmt.Sprintf("%s is refused: it runs an older build, or has --max-format %d\n", n.Name, n.MaxFormat)
		case n.MaxFormat > 0 && n.MaxFormat < version.Format:
			text += fmt.Sprintf("%s runs an older build, or has --max-format %d\n", n.Name, n.MaxFormat)
		}
	}
	return text
}

func runHealth(cmd *cobra.Command, node *remote, _ []string) error {
	role, err := node.health(cmd.Context())
	if err == nil {
		cmd.Println(role)
	}
	return err
}

func runFailover(cmd *cobra.Command, node *remote, args []string) error {
	return change(cmd, node, args[0]+" is the primary", "FAILOVER", args[0])
}

func runAdd(cmd *cobra.Command, node *remote, args []string) error {
	peer, err := parsePeer(args[0])
	if err != nil {
		return err
	}
	return change(cmd, node, peer.Name+" is added, and serves once it has caught up", "ADD", peer.Name, peer.Addr)
}

func runRemove(cmd *cobra.Command, node *remote, args []string) error {
	return change(cmd, node, args[0]+" is removed", "REMOVE", args[0])
}

func change(cmd *cobra.Command, node *remote, outcome string, words ...string) error {
	_, err := node.call(cmd.Context(), append([]string{"COPSE"}, words...)...)
	if err == nil {
		cmd.Println(outcome)
	}
	return err
}

func runVerify(cmd *cobra.Command, node *remote, _ []string) error {
	v, err := fetch[cluster.Verification](cmd.Context(), node, "VERIFY")
	if err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(v.Digests)) {
		cmd.Printf("%s  %s\n", v.Digests[name], name)
	}
	if !v.Agree {
		return fmt.Errorf("the replicas disagree at log index %d", v.Index)
	}
	cmd.Printf("all replicas agree at log index %d\n", v.Index)
	return nil
}
