// Package sim tests whole clusters in one goroutine, on virtual time.
//
// It runs the production data and control planes over the production log, and
// replaces only what host.Host and wal.FS stand for: clocks, network, job queues
// and disks. Every choice comes from one seeded generator, so a seed is a run.
//
// All of it is in test files. The world is in world, node, plane and network;
// the workload in machine and client; the faults in nemesis; the verdict in
// check. See docs/testing.md.
package sim
