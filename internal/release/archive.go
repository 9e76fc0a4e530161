package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"time"
)

const mainPackage = "./cmd/copse"

type file struct {
	name     string
	mode     int64
	contents []byte
}

func buildArchive(t target) ([]byte, error) {
	binary, err := buildBinary(t)
	if err != nil {
		return nil, err
	}
	notices, err := collectNotices(t)
	if err != nil {
		return nil, err
	}
	files := []file{{"copse", 0o755, binary}, {"THIRD-PARTY-NOTICES", 0o644, notices}}
	for _, root := range []string{"LICENSE", "README.md", "docs"} {
		err := filepath.WalkDir(root, func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			contents, err := os.ReadFile(name)
			files = append(files, file{filepath.ToSlash(name), 0o644, contents})
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return pack(t.name(), files)
}

func buildBinary(t target) (binary []byte, err error) {
	dir, err := os.MkdirTemp("", "copse-release-")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	name := filepath.Join(dir, "copse")
	if _, err := t.goCommand("build", "-trimpath", "-ldflags=-s -w", "-o", name, mainPackage); err != nil {
		return nil, err
	}
	return os.ReadFile(name)
}

func pack(folder string, files []file) ([]byte, error) {
	modified := time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC) // fixed, so that a build can be repeated byte for byte
	var packed bytes.Buffer
	compressor := gzip.NewWriter(&packed)
	archive := tar.NewWriter(compressor)
	for _, f := range files {
		header := &tar.Header{Name: path.Join(folder, f.name), Mode: f.mode, Size: int64(len(f.contents)), ModTime: modified}
		if err := archive.WriteHeader(header); err != nil {
			return nil, err
		}
		if _, err := archive.Write(f.contents); err != nil {
			return nil, err
		}
	}
	err := errors.Join(archive.Close(), compressor.Close())
	return packed.Bytes(), err
}
