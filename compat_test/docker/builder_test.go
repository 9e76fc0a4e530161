package docker

import (
	"archive/tar"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

// importBuilder makes a builder image without a registry: the local Go, and the
// modules that the binary needs as a file proxy.
func (p *project) importBuilder() (image string) {
	p.t.Helper()
	goroot := p.run("go", "env", "GOROOT")
	downloads := filepath.Join(p.run("go", "env", "GOMODCACHE"), "cache", "download")
	needed := strings.Split(p.run("go", "list", "-deps", "-f", "{{with .Module}}{{.GoMod}}{{end}}", "./cmd/copse"), "\n")

	file, err := os.Create(filepath.Join(harness.Dir(p.t), "builder.tar"))
	if err != nil {
		p.t.Fatal(err)
	}
	archive := tar.NewWriter(file)
	err = errors.Join(
		archive.WriteHeader(&tar.Header{Typeflag: tar.TypeDir, Name: "tmp/", Mode: 0o1777}),
		addTree(archive, goroot, "go", compiles),
		addTree(archive, downloads, "modules", func(name string) bool {
			version, isZip := strings.CutSuffix(name, ".zip")
			return path.Ext(name) == ".mod" || isZip && slices.Contains(needed, filepath.Join(downloads, version+".mod"))
		}),
		archive.Close(), file.Close(),
	)
	if err != nil {
		p.t.Fatalf("packing the builder: %v", err)
	}

	// The build stage inherits the label, which finds it again among the untagged images.
	image, label := p.name+"-builder", "copse.test="+p.name
	p.run("docker", "import", "--change", "LABEL "+label,
		"--change", "ENV PATH=/go/bin GOROOT=/go GOPATH=/tmp/go GOCACHE=/tmp/cache GOPROXY=file:///modules GOTOOLCHAIN=local",
		file.Name(), image)
	p.t.Cleanup(func() {
		p.run("docker", "image", "prune", "--force", "--filter", "label="+label)
		p.run("docker", "rmi", image)
	})
	return image
}

// compiles reports whether "go build" may need a file of the Go distribution.
func compiles(name string) bool {
	switch top, _, _ := strings.Cut(name, "/"); top {
	case "src":
		return !strings.HasPrefix(name, "src/cmd/") && !strings.HasSuffix(name, "_test.go") && !strings.Contains(name, "/testdata/")
	case "pkg":
		return strings.HasPrefix(name, "pkg/include/") || slices.Contains([]string{"asm", "compile", "link", "preprofile"}, path.Base(name))
	}
	return name == "bin/go" || name == "VERSION" || name == "go.env"
}

func addTree(archive *tar.Writer, root, prefix string, wanted func(name string) bool) error {
	return fs.WalkDir(os.DirFS(root), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() || !wanted(name) {
			return err
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		header := &tar.Header{Name: path.Join(prefix, name), Size: info.Size(), Mode: int64(info.Mode().Perm()), ModTime: info.ModTime()}
		if err := archive.WriteHeader(header); err != nil {
			return err
		}
		file, err := os.Open(filepath.Join(root, name))
		if err != nil {
			return err
		}
		_, err = io.Copy(archive, file)
		return errors.Join(err, file.Close())
	})
}
