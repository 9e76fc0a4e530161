package cli

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/spf13/cobra"

	"github.com/copsedb/copse/internal/migrate"
)

const sourcePasswordVariable = "COPSE_SOURCE_PASSWORD"

// importer is the command line of copse import.
type importer struct {
	cluster            remote
	sourceTLS          tlsFlags
	flush, merge, once bool

	cmd      *cobra.Command
	log      *slog.Logger
	progress migrate.Progress
}

func newImportCommand() *cobra.Command {
	im := new(importer)
	im.cmd = &cobra.Command{
		Use:   "import FILE|redis://HOST",
		Short: "Load Redis's files, or copy a live Redis, into a running cluster",
		Long: "Load an RDB file, an append-only file or an append-only directory into a running cluster, or copy a\n" +
			"live Redis and follow its writes. To cut over, stop its writers and press Enter or Ctrl-C.\n" +
			"--addr may list several nodes, with commas, so that the import outlives any of them.",
		Example: "  copse import dump.rdb\n  copse import redis://old:6379 --addr n1:6379,n2:6379,n3:6379",
		Args:    arguments(1),
		RunE:    func(cmd *cobra.Command, args []string) error { return im.run(cmd.Context(), args[0]) },
	}
	flags := im.cmd.Flags()
	im.cluster.register(flags, time.Minute)
	flags.BoolVar(&im.flush, "flush", false, "remove the cluster's keys first")
	flags.BoolVar(&im.merge, "merge", false, "add an RDB file to the cluster's keys, replacing those of the same name")
	flags.BoolVar(&im.once, "no-follow", false, "cut over from a live Redis as soon as its snapshot is in")
	flags.StringVar(&im.sourceTLS.authority, "source-cacert", "", "--cacert for a rediss:// source")
	flags.StringVar(&im.sourceTLS.cert, "source-cert", "", "--cert for a rediss:// source")
	flags.StringVar(&im.sourceTLS.key, "source-key", "", "--key for a rediss:// source")
	flags.StringVar(&im.sourceTLS.sniName, "source-sni", "", "--sni for a rediss:// source")
	im.cmd.MarkFlagsMutuallyExclusive("flush", "merge")
	return im.cmd
}

// parseEndpoint takes HOST:PORT, or a URL, which can also ask for a user and TLS.
func parseEndpoint(text, password string) (migrate.Endpoint, error) {
	if !strings.Contains(text, "://") {
		_, _, err := net.SplitHostPort(text)
		return migrate.Endpoint{Addr: text, Password: password}, err
	}
	o, err := redis.ParseURL(text)
	if err != nil || o.Network != "tcp" || o.DB != 0 { // the error would show the password
		return migrate.Endpoint{}, errors.New("a URL must be redis://[USER:PASSWORD@]HOST[:PORT], or rediss:// for TLS, with no database")
	}
	return migrate.Endpoint{Addr: o.Addr, User: o.Username, Password: cmp.Or(o.Password, password), TLS: o.TLSConfig}, nil
}

func (r *remote) endpoints() (nodes []migrate.Endpoint, err error) {
	secure, err := r.tls.config()
	if err != nil {
		return nil, err
	}
	for addr := range strings.SplitSeq(r.addr, ",") {
		node, err := parseEndpoint(addr, cmp.Or(r.password, os.Getenv(passwordVariable)))
		if err != nil {
			return nil, fmt.Errorf("--addr: %w", err)
		}
		node.User, node.TLS = cmp.Or(node.User, r.user, os.Getenv(userVariable)), cmp.Or(secure, node.TLS)
		nodes = append(nodes, node)
	}
	return nodes, nil
}

func (im *importer) run(ctx context.Context, source string) error {
	im.log = slog.New(slog.NewTextHandler(im.cmd.ErrOrStderr(), nil))
	nodes, err := im.cluster.endpoints()
	if err != nil {
		return err
	}
	cluster, err := migrate.Connect(ctx, nodes, im.cluster.timeout, im.log)
	if err != nil {
		return err
	}
	defer cluster.Close()
	if cluster.HasKeys && !im.flush && !im.merge {
		return errors.New("the cluster already holds keys: give --flush to remove them, or --merge to add an RDB file to them")
	}
	if strings.Contains(source, "://") {
		return im.fromServer(ctx, cluster, source)
	}
	ctx, stop := untilSignal(ctx)
	defer stop()
	im.cmd.PrintErrln("Checking", source)
	files, err := migrate.CheckFiles(ctx, source, im.log)
	switch {
	case err != nil:
		return fmt.Errorf("nothing was imported: %w", err)
	case im.merge && files.HasCommands():
		return errors.New("--merge takes only an RDB file: logged commands would act on the cluster's own keys")
	}
	return im.load(ctx, cluster, func() error { return cluster.Import(ctx, files, &im.progress) })
}

func (im *importer) fromServer(ctx context.Context, cluster *migrate.Cluster, url string) error {
	from, err := parseEndpoint(url, os.Getenv(sourcePasswordVariable))
	if err != nil {
		return err
	}
	secure, err := im.sourceTLS.load("--source-")
	if err != nil {
		return err
	}
	from.TLS = cmp.Or(secure, from.TLS)
	if im.merge {
		return errors.New("--merge takes only an RDB file: the source's commands would act on the cluster's own keys")
	}
	source, err := migrate.OpenSource(ctx, from)
	if errors.As(err, new(*tls.CertificateVerificationError)) {
		err = fmt.Errorf("%w (see --source-cacert and --source-sni)", err)
	}
	if err != nil {
		return fmt.Errorf("nothing was imported: %s: %w", from.Addr, err)
	}
	defer source.Close()
	told, cutOver := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer cutOver()
	context.AfterFunc(told, cutOver) // a second signal kills the process
	if im.once {
		cutOver()
	} else {
		im.cmd.PrintErrf("Copying %s. To cut over, stop its writers and press Enter or Ctrl-C.\n", from.Addr)
		go func() {
			if _, err := bufio.NewReader(im.cmd.InOrStdin()).ReadSlice('\n'); err == nil {
				cutOver()
			}
		}()
	}
	return im.load(ctx, cluster, func() error { return cluster.Follow(ctx, source, told.Done(), &im.progress) })
}

// load runs the part that changes the cluster, and shows its progress.
func (im *importer) load(ctx context.Context, cluster *migrate.Cluster, work func() error) (err error) {
	done := make(chan struct{})
	var showing sync.WaitGroup
	showing.Go(func() { im.show(done) })
	if im.flush {
		err = cluster.Flush(ctx)
	}
	if err == nil {
		err = work()
	}
	close(done)
	showing.Wait()
	if err != nil {
		return fmt.Errorf("%w\nThe import is incomplete. Run it again with --flush, or with --merge if it had that", err)
	}
	p := &im.progress
	im.cmd.Printf("Imported %d keys and %d commands; left out %d expired keys.\n", p.Keys.Load(), p.Commands.Load(), p.Expired.Load())
	return nil
}

// show prints a line each second in which something has changed.
func (im *importer) show(done <-chan struct{}) {
	const mebibyte = 1 << 20
	p, last := &im.progress, ""
	for ticks := time.Tick(time.Second); ; {
		select {
		case <-done:
			return
		case <-ticks:
		}
		line := fmt.Sprintf("%d keys, %d commands, ", p.Keys.Load(), p.Commands.Load())
		switch bytes, total := p.Bytes.Load(), p.TotalBytes.Load(); {
		case p.Following.Load():
			line += fmt.Sprintf("following, lag %d bytes", p.Lag.Load())
		case total > 0:
			line += fmt.Sprintf("%d%% of %.1f MiB", 100*bytes/total, float64(total)/mebibyte)
		default:
			line += fmt.Sprintf("%.1f MiB", float64(bytes)/mebibyte)
		}
		if line != last {
			im.cmd.PrintErrln(line)
		}
		last = line
	}
}
