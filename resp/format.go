package resp

import "github.com/copsedb/copse/internal/command"

// hasFormat reports whether the cluster has agreed on a data format, or a later one.
// A format never goes back, so the node is asked only until it has.
func (s *Server) hasFormat(format int) bool {
	if format > s.format {
		s.format = s.node.Local().Format
	}
	return format <= s.format
}

// tooNew returns the error for a command that the cluster's data format lacks, or "".
// The store refuses such a command too, but an older primary would not know to.
func (s *Server) tooNew(spec *command.Spec) string {
	if s.hasFormat(spec.Format) {
		return ""
	}
	return spec.TooNew(s.node.Status().Behind(spec.Format))
}
