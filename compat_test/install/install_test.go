// Package install tries each way of getting Copse that docs/install.md gives.
// The builds take minutes on a cold cache, so it needs COPSE_TEST_INSTALL=1.
package install

import (
	"crypto/sha256"
	"debug/buildinfo"
	"debug/elf"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

const module = "github.com/copsedb/copse"

func TestMain(m *testing.M) { harness.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// checkout returns the root of the repository, or skips the test.
func checkout(t *testing.T) string {
	t.Helper()
	if os.Getenv("COPSE_TEST_INSTALL") != "1" {
		t.Skip("set COPSE_TEST_INSTALL=1 to run this")
	}
	root, err := filepath.Abs("../..")
	must(t, err)
	return root
}

// run has no time limit, unlike the harness, since a build takes what it takes.
func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir = dir
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", program, args, err, output)
	}
	return string(output)
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	contents, err := os.ReadFile(filepath.Join(path...))
	must(t, err)
	return string(contents)
}

// expectWorking runs a binary in an empty directory, with the default --dir.
func expectWorking(t *testing.T, binary string) {
	t.Helper()
	if version := run(t, "/", binary, "version"); !strings.Contains(version, runtime.GOOS+"/"+runtime.GOARCH) {
		t.Errorf("the version is %q", version)
	}
	port := harness.FreePorts(t, 1)
	node := harness.NewProcess(t, "copse", binary, "--port", strconv.Itoa(port))
	for _, want := range []string{"1", "2"} {
		node.Launch()
		harness.Await(t, "the node to serve", func() bool { return harness.Info(harness.Addr(port), "")["copse_role"] == "primary" })
		harness.Dial(t, harness.Addr(port)).Expect(want, "INCR", "starts")
		node.Stop()
	}
}

func TestGoInstall(t *testing.T) {
	root, bin := checkout(t), harness.Dir(t)
	t.Setenv("GOBIN", bin)
	run(t, root, "go", "install", "./cmd/copse")
	expectWorking(t, filepath.Join(bin, "copse"))
}

func TestReleaseArchive(t *testing.T) {
	root, dist, elsewhere := checkout(t), harness.Dir(t), harness.Dir(t)
	archive := strings.TrimSpace(run(t, root, "go", "run", "./internal/release", "-out", dist, runtime.GOOS+"/"+runtime.GOARCH))
	archive = archive[strings.LastIndexByte(archive, '\n')+1:] // after anything that the go command says
	name := filepath.Base(archive)
	if got, want := read(t, dist, "SHA256SUMS"), fmt.Sprintf("%x  %s\n", sha256.Sum256([]byte(read(t, archive))), name); got != want {
		t.Errorf("the checksums are %q, want %q", got, want)
	}

	run(t, elsewhere, harness.Need(t, "tar"), "-xzf", archive)
	folder := filepath.Join(elsewhere, strings.TrimSuffix(name, ".tar.gz"))
	for _, file := range []string{"LICENSE", "README.md", "docs/install.md"} {
		if read(t, folder, file) != read(t, root, file) {
			t.Errorf("%s differs from the repository's", file)
		}
	}
	binary := filepath.Join(folder, "copse")
	expectWorking(t, binary)

	info, err := buildinfo.ReadFile(binary)
	must(t, err)
	notices := read(t, folder, "THIRD-PARTY-NOTICES")
	for _, dep := range info.Deps {
		if !strings.Contains(notices, "\n===== "+dep.Path+" "+dep.Version+": ") {
			t.Errorf("the notices lack %s", dep.Path)
		}
	}
	if runtime.GOOS == "linux" {
		f, err := elf.Open(binary)
		must(t, err)
		if f.Section(".interp") != nil {
			t.Error("the binary is not static")
		}
		must(t, f.Close())
	}
}

func TestAnotherModuleImportsTheClient(t *testing.T) {
	root, outside := checkout(t), harness.Dir(t)
	node := harness.StartLone(t)
	run(t, root, "go", "list", "-deps", "./client/...") // fills the module cache
	must(t, os.CopyFS(outside, os.DirFS("testdata/outside")))
	// Offline, the repository's checksums stand in for the checksum database.
	must(t, os.WriteFile(filepath.Join(outside, "go.sum"), []byte(read(t, root, "go.sum")), 0o600))
	t.Setenv("GOPROXY", "off")
	t.Setenv("GOWORK", "off")
	run(t, outside, "go", "mod", "init", "example.com/outside")
	run(t, outside, "go", "mod", "edit", "-require", module+"@v0.0.0", "-replace", module+"="+root)
	run(t, outside, "go", "build", "-mod=mod", "-o", "outside", ".")

	if got := run(t, outside, "./outside", node.Addr); got != "visits: 1\n" {
		t.Errorf("the program printed %q", got)
	}
	node.Connect(t).Expect(`"1"`, "GET", "visits")
}
