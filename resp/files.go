package resp

import (
	"context"
	"path/filepath"
	"slices"
	"strings"

	"github.com/copsedb/copse/internal/migrate"
	"github.com/copsedb/copse/internal/redisconf"
)

// openFiles imports Redis's files at a first start, and prepares for saving.
func (s *Server) openFiles(config Config) error {
	dump, err := migrate.OpenFiles(context.Background(), s.nodeConfig(config.Cluster), s.layout(&config))
	s.saves = saves{dump: dump, turn: make(chan struct{}, 1), succeeded: s.started}
	return err
}

// layout is what the settings would tell Redis about its files.
func (s *Server) layout(config *Config) migrate.Layout {
	v, directives := &s.settings, config.directives()
	layout := migrate.Layout{
		Dir: redisDir(config.ImportDir, directives), DBFilename: v.Text("dbfilename"),
		AppendDirname: v.Text("appenddirname"), AppendFilename: v.Text("appendfilename"),
		LoadTruncated: v.Bool("aof-load-truncated"), Renames: v.Renames(),
	}
	switch given := slices.ContainsFunc(directives, func(d redisconf.Directive) bool { return strings.EqualFold(d.Name, "appendonly") }); {
	case given && v.Bool("appendonly"):
		layout.AppendOnly = migrate.AppendOnlyYes
	case given:
		layout.AppendOnly = migrate.AppendOnlyNo
	case config.File != "":
		layout.AppendOnly = migrate.AppendOnlyOmitted
	}
	return layout
}

// redisDir is where Redis would end up. It changes into each dir as it reads it,
// so a relative one is under the one before.
func redisDir(dir string, directives []redisconf.Directive) string {
	for _, d := range directives {
		if !strings.EqualFold(d.Name, "dir") {
			continue
		}
		if filepath.IsAbs(d.Args[0]) {
			dir = ""
		}
		dir = filepath.Join(dir, d.Args[0])
	}
	return dir
}
