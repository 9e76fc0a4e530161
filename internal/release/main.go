// Release builds the archives that users download. From the root of a checkout:
//
//	go run ./internal/release [-out dist] [OS/ARCH ...]
//
// Without targets it builds all of them.
package main

import (
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/copsedb/copse/internal/version"
)

const checksumFile = "SHA256SUMS"

func main() {
	out := flag.String("out", "dist", "the directory for the archives and their checksums")
	flag.Parse()
	targets, err := parseTargets(flag.Args())
	if err == nil {
		err = release(*out, targets, os.Stdout)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "release:", err)
		os.Exit(1)
	}
}

type target struct{ os, arch string }

func (t target) String() string { return t.os + "/" + t.arch }

// name is that of the archive, and of the one folder in it.
func (t target) name() string { return fmt.Sprintf("copse-%s-%s-%s", version.Release, t.os, t.arch) }

// goCommand runs the go command for the target. The binary is static, and asks
// no more of a processor than its architecture does.
func (t target) goCommand(args ...string) (string, error) {
	cmd := exec.Command("go", args...)
	cmd.Env = append(os.Environ(), "GOOS="+t.os, "GOARCH="+t.arch, "CGO_ENABLED=0", "GOAMD64=v1", "GOARM64=v8.0")
	cmd.Stderr = os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w", args[0], err)
	}
	return strings.TrimSpace(string(out)), nil
}

func parseTargets(args []string) ([]target, error) {
	all := []target{{"linux", "amd64"}, {"linux", "arm64"}, {"darwin", "amd64"}, {"darwin", "arm64"}}
	if len(args) == 0 {
		return all, nil
	}
	for _, arg := range args {
		if !slices.ContainsFunc(all, func(t target) bool { return t.String() == arg }) {
			return nil, fmt.Errorf("%q is not among the targets %v", arg, all)
		}
	}
	return slices.DeleteFunc(all, func(t target) bool { return !slices.Contains(args, t.String()) }), nil
}

func release(out string, targets []target, progress io.Writer) error {
	if _, err := os.Stat(mainPackage); err != nil {
		return fmt.Errorf("run this from the root of a checkout: %w", err)
	}
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	// A run that fails must not leave the checksums of an earlier one.
	if err := os.Remove(filepath.Join(out, checksumFile)); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	var sums []byte
	for _, t := range targets {
		archive, err := buildArchive(t)
		if err != nil {
			return fmt.Errorf("building for %s: %w", t, err)
		}
		name := t.name() + ".tar.gz"
		if err := os.WriteFile(filepath.Join(out, name), archive, 0o644); err != nil {
			return err
		}
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(archive), name)
		if _, err := fmt.Fprintln(progress, filepath.Join(out, name)); err != nil {
			return err
		}
	}
	return os.WriteFile(filepath.Join(out, checksumFile), sums, 0o644)
}
