package command

import "strings"

// ExecAborted returns the error reply for an EXEC whose transaction is refused with another.
func ExecAborted(problem string) string {
	return "EXECABORT Transaction discarded because of: " + strings.TrimPrefix(problem, "ERR ")
}
