package command

import (
	"fmt"
	"strings"
)

// TooNew returns the error reply for a command whose Format the cluster does not have
// yet. It names the nodes that hold the format back, if they are known.
func (s *Spec) TooNew(behind []string) string {
	nodes := "every node"
	if len(behind) > 0 {
		nodes = strings.Join(behind, ", ")
	}
	return fmt.Sprintf("ERR '%s' needs data format %d: run %s on a newer Copse, without a lower --max-format", s.Name, s.Format, nodes)
}
