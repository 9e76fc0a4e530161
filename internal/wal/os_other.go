//go:build !linux

package wal

import "os"

func newFile(f *os.File) File { return f }
