//go:build !linux

package load

import "context"

func driveNative(ctx context.Context, r *run) error { return drivePortable(ctx, r) }
