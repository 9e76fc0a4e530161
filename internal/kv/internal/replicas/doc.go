// Package replicas tests what replication needs of every command, with random ones.
//
// Each seed runs three stores from one log: a primary, a backup that keeps loading
// itself from its own snapshots, and a reader that lags behind. The commands come alone,
// in transactions and in scripts, among expiry, eviction, cache leases and clock steps.
package replicas
