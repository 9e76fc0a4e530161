package upgrade

import (
	"archive/tar"
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/internal/version"
)

var write = flag.Bool("write", false, "write the sample of this build's format anew; never once that format is released")

// A sample is a folder with these two files.
const (
	archiveFile = "data.tar.zst" // a lone node's directory, as a crash would leave it
	repliesFile = "replies.txt"  // what that node answered, without having restarted
)

func sampleOf(format int) string { return filepath.Join("testdata", fmt.Sprint("format-", format)) }

func TestEveryFormatOpens(t *testing.T) {
	if *write {
		recordSample(t, harness.StartLone(t), sampleOf(version.Format), version.Format)
	}
	t.Parallel()
	for format := 1; format <= version.Format; format++ {
		t.Run(fmt.Sprint(format, " alone"), func(t *testing.T) { openAlone(t, sampleOf(format)) })
		t.Run(fmt.Sprint(format, " as a seed"), func(t *testing.T) { openAsSeed(t, sampleOf(format)) })
	}
}

func openAlone(t *testing.T, sample string) {
	node := harness.NewNode(t, "copse")
	unpack(t, sample, node.Dir)
	mustRun(t, "check", node.Dir)
	node.Start()
	expectReplies(t, node, sample)
}

// openAsSeed asks a node that has the sample only from a peer.
func openAsSeed(t *testing.T, sample string) {
	c := harness.NewCluster(t, "--hold", "25s")
	unpack(t, sample, c.Nodes[0].Dir)
	mustRun(t, "cluster", "reseed", c.Nodes[0].Dir)
	c.Start()
	expectReplies(t, c.Nodes[1], sample)
	mustRun(t, "cluster", "verify", "--addr", c.Nodes[1].Addr)
}

func expectReplies(t *testing.T, node *harness.Server, sample string) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(sample, repliesFile))
	must(t, err)
	c := node.Connect(t)
	for line := range strings.SplitSeq(strings.TrimSpace(string(text)), "\n") {
		question, want, _ := strings.Cut(line, " => ")
		if got := answer(c, question); got != want {
			t.Errorf("%s\n got %s\nwant %s", question, got, want)
		}
	}
}

func pack(t *testing.T, dir, sample string) {
	t.Helper()
	var archive bytes.Buffer
	compressor, err := zstd.NewWriter(&archive, zstd.WithEncoderLevel(zstd.SpeedBetterCompression))
	must(t, err)
	files, root := tar.NewWriter(compressor), os.DirFS(dir)
	must(t, fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		contents, err := fs.ReadFile(root, name)
		must(t, errors.Join(err, files.WriteHeader(&tar.Header{Name: name, Mode: 0o600, Size: int64(len(contents))})))
		_, err = files.Write(contents)
		return err
	}))
	must(t, errors.Join(files.Close(), compressor.Close()))
	must(t, os.WriteFile(filepath.Join(sample, archiveFile), archive.Bytes(), 0o644))
}

func unpack(t *testing.T, sample, dir string) {
	t.Helper()
	archive, err := os.ReadFile(filepath.Join(sample, archiveFile))
	must(t, err)
	decompressor, err := zstd.NewReader(bytes.NewReader(archive))
	must(t, err)
	defer decompressor.Close()
	for files := tar.NewReader(decompressor); ; {
		header, err := files.Next()
		if errors.Is(err, io.EOF) {
			return
		}
		must(t, err)
		path := filepath.Join(dir, header.Name)
		must(t, os.MkdirAll(filepath.Dir(path), 0o700))
		f, err := os.Create(path)
		must(t, err)
		_, err = io.Copy(f, files)
		must(t, errors.Join(err, f.Close()))
	}
}
