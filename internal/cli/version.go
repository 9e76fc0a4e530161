package cli

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"

	"github.com/spf13/cobra"

	"github.com/copsedb/copse/internal/version"
)

func newVersionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the versions of the build, its data format and its peer protocol",
		Args:  arguments(0),
		Run: func(cmd *cobra.Command, _ []string) {
			var settings []debug.BuildSetting
			if info, ok := debug.ReadBuildInfo(); ok {
				settings = info.Settings
			}
			cmd.Printf("copse %s (%s %s/%s)\n", version.Release, runtime.Version(), runtime.GOOS, runtime.GOARCH)
			cmd.Printf("commit: %s\ndata format: %d\npeer protocol: %d\netcd key format: %d\n",
				commitOf(settings), version.Format, version.Format, version.EtcdFormat)
		},
	}
}

// commitOf describes the source of a build, which the go command records in a checkout.
func commitOf(settings []debug.BuildSetting) string {
	i := slices.IndexFunc(settings, func(s debug.BuildSetting) bool { return s.Key == "vcs.revision" })
	switch {
	case i < 0:
		return "unknown"
	case slices.Contains(settings, debug.BuildSetting{Key: "vcs.modified", Value: "true"}):
		return fmt.Sprintf("%.12s, modified", settings[i].Value)
	}
	return fmt.Sprintf("%.12s", settings[i].Value)
}
