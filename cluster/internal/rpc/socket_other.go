//go:build !linux && !darwin

package rpc

import (
	"errors"
	"time"
)

func limitUnacknowledged(int, time.Duration) error { return errors.ErrUnsupported }
