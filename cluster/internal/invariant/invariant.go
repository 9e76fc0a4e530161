// Package invariant names the error with which a node stops when it sees a state
// that the protocol rules out.
//
// Going on could spread the damage to the other replicas, or acknowledge a write
// that is lost. A node that stops is only one more failure, which the cluster survives.
package invariant

import (
	"errors"
	"fmt"
)

// ErrBroken is wrapped by each error of Broken.
var ErrBroken = errors.New("an invariant of the protocol is broken")

// Broken returns an ErrBroken that says what was seen.
func Broken(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrBroken, fmt.Sprintf(format, args...))
}
