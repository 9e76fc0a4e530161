package resp

import (
	"cmp"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/copsedb/copse/internal/redisconf"
	"github.com/copsedb/copse/resp/internal/settings"
)

// Directive is a line of redis.conf, or a flag.
type Directive struct {
	Name string // in lower case
	Args []string
	// File and Line are for errors to name. File is empty for a flag.
	File string
	Line int
}

// configuration is the part of a Server that comes of its settings.
type configuration struct {
	name      string // of the node
	file      string
	password  string // Config.Password
	logLevel  *slog.LevelVar
	rewriting sync.Mutex

	certificates atomic.Pointer[settings.TLS] // nil without TLS
}

// Process is the settings that are for a server's process to act on.
type Process struct {
	LogFile, PIDFile string
	Supervised       string // no, auto, systemd or upstart
	Daemonize        bool
}

// SettingNames lists the names that Config.Settings accepts.
func SettingNames() []string { return settings.NewTable().Names() }

// Process checks the settings, and returns those that Start does not act on.
func (c *Config) Process() (Process, error) {
	v, err := settings.NewTable().Load(c.directives(), newRouter().knows)
	return Process{
		LogFile: v.Path("logfile"), PIDFile: v.Path("pidfile"), Supervised: v.Text("supervised"), Daemonize: v.Bool("daemonize"),
	}, err
}

func (c *Config) directives() []redisconf.Directive {
	var all []redisconf.Directive
	for _, d := range c.Directives {
		all = append(all, redisconf.Directive(d))
	}
	for _, pair := range c.Settings {
		all = append(all, redisconf.Directive{Name: strings.ToLower(pair[0]), Args: []string{pair[1]}})
	}
	return all
}

// configure loads the settings and certificates.
func (s *Server) configure(config *Config) (err error) {
	directives := config.directives()
	if s.settings, err = s.table.Load(directives, s.router.knows); err != nil {
		return err
	}
	s.name, s.file, s.logLevel = cmp.Or(config.Cluster.Node, "n1"), config.File, config.LogLevel
	s.router.rename(s.settings.Renames())
	s.setLogLevel()
	s.logIgnored(directives)
	s.password = config.Password
	if err := s.configureUsers(directives); err != nil {
		return err
	}
	certificates, err := s.settings.LoadTLS()
	s.certificates.Store(certificates)
	return err
}

// settleDir makes dir absolute, as CONFIG GET shows it, once relative paths no
// longer depend on whether it was given.
func (s *Server) settleDir(dir string) error {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	if s.settings.Text("dir") == "" {
		for _, name := range []string{"tls-cert-file", "tls-key-file", "tls-client-cert-file", "tls-client-key-file",
			"tls-ca-cert-file", "tls-ca-cert-dir", "unixsocket", "logfile", "pidfile", "aclfile"} {
			if path := s.settings.Text(name); path != "" {
				if path, err = filepath.Abs(path); err != nil {
					return err
				}
				s.settings = s.settings.With(name, path)
			}
		}
	}
	s.settings = s.settings.With("dir", dir)
	return nil
}

func (s *Server) setLogLevel() {
	if s.logLevel != nil {
		s.logLevel.Set(map[string]slog.Level{
			"debug": slog.LevelDebug, "verbose": slog.LevelDebug, "notice": slog.LevelInfo, "warning": slog.LevelWarn,
		}[s.settings.Text("loglevel")])
	}
}

// logIgnored names each directive that changes nothing, once.
func (s *Server) logIgnored(directives []redisconf.Directive) {
	var meaningless []string
	for i := range s.table {
		setting := &s.table[i]
		if !slices.ContainsFunc(directives, func(d redisconf.Directive) bool { return d.Name == setting.Name || d.Name == setting.Alias }) {
			continue
		}
		if s.logPinned(setting); setting.Class == settings.Remembered {
			meaningless = append(meaningless, setting.Name)
		}
	}
	if len(meaningless) > 0 {
		s.log.Info("ignoring settings that have no meaning in Copse", "names", strings.Join(meaningless, " "))
	}
}

func (s *Server) logPinned(setting *settings.Setting) {
	if given := s.settings.Text(setting.Name); setting.Class == settings.Pinned && given != setting.Initial {
		s.log.Warn("ignoring a setting: "+setting.Reason, "name", setting.Name, "value", given)
	}
}
