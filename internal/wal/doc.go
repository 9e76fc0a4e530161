// Package wal keeps a log of opaque entries, a snapshot of the state they
// lead to, and one small record of the caller's, in one directory.
//
// The package is synchronous and deterministic: it starts no goroutine and
// uses no clock or randomness. A method that changes the log returns once the
// change is durable, so the caller gets group commit by appending many entries
// in one call. After a write or sync of the log fails, every later change
// fails too; only opening the directory again says what reached the disk. An
// error that is syscall.ENOSPC always leaves the log as it was, and usable.
//
// Work on a whole large file would hold up the log's syncs, so it comes in steps
// that another goroutine may take: PendingSnapshot, PendingSpare and FreeSome.
//
// # Files
//
// Integers are little-endian and checksums are CRC-32C. Every file starts with
// a preamble, checksummed by itself so that a newer format can be told from a
// damaged version number:
//
//	| magic 8 | version 4 | crc 4 |
//
// The file "state" is the manifest. It names the files that make up the log,
// so rotating, cutting, compacting and installing a snapshot each take effect
// in one manifest write, and any file it does not name is a leftover. It holds
// two copies, 8 KiB apart, that are overwritten one after the other: a crash
// tears at most one, and a full disk cannot refuse the write. Each copy is
//
//	| preamble | length 4 | body | crc 4 |
//
// WriteFile keeps two such copies as well, each in one half of its file. The
// manifest's body is
//
//	| generation 8 | life 4 | flags 4 | first segment 8 | last segment 8 | synced 8 |
//	| snapshot: id 8 | epoch 8 | index 8 | file size 8 | raw size 8 | caller's state |
//
// A segment, "NUMBER.seg", is a header, records, an end mark and stale bytes.
// Its header names the segment before it and says where that one's entries
// end, which after a Cut may be inside a record:
//
//	| preamble | number 8 | previous 8 | previous end 8 | base epoch 8 | base index 8 | crc 4 |
//
// A record holds entries of one epoch, each a uvarint length and its bytes. The
// end mark is a record with no entries, which the next append overwrites.
//
//	| magic 4 | header crc 4 | life 4 | length 4 | count 4 | data crc 4 |
//	| epoch 8 | first index 8 | synced 8 | entries |
//
// The header checksum is salted with the record's offset and the segment's
// number, which is never used twice, so records from a file's earlier use do
// not verify. Life counts the times the log was opened and never falls from one
// record to the next, which rules out what a crashed append left further on.
// Synced is how much of the file was durable when the record was written.
// Damage before such a point is corruption; damage after it is a torn tail.
//
// A snapshot, "ID.snap", is the stream of its records cut into chunks of up to
// 1 MiB. A chunk is one zstd frame, or plain if stored and raw size are equal.
// Each checksum covers all the bytes since the preamble but for the earlier
// checksums, so no chunk is used unverified or out of place.
//
//	| preamble | epoch 8 | index 8 | crc 4 |
//	| raw size 4 | stored size 4 | bytes | crc 4 |    any number of chunks
//	| 0 4 | 8 4 | total raw size 8 | crc 4 |          the trailer
package wal
