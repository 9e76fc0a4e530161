package resp

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/copsedb/copse/internal/command"
	"github.com/copsedb/copse/internal/reply"
)

const (
	// An entry shows up to so many arguments, and so many bytes of each.
	maxSlowArgs, maxSlowArg = 32, 128
	// maxSlowEntries bounds slowlog-max-len.
	maxSlowEntries = 16 << 10
)

// slowLog is the latest slow commands, the oldest first.
type slowLog struct {
	entries []slowEntry
	nextID  int64
}

type slowEntry struct {
	id, unix   int64
	took       time.Duration
	words      []string
	addr, name string
}

func slowLogRows() []row {
	const admin, since = anytime | command.Admin, "2.2.12"
	return group("server", container("slowlog", since, "Shows the commands that were slow on this node.",
		newRow("get", -2, slowLogGet, admin, since, "Lists the latest ten entries, or so many; -1 is all.").with(serial),
		newRow("len", 2, slowLogLen, admin, since, "Counts the entries.").with(serial),
		newRow("reset", 2, slowLogReset, admin, since, "Forgets the entries.").with(serial),
	))
}

// appendExcerpt encodes the number of arguments, and the length and start of the first ones.
func appendExcerpt(dst []byte, args [][]byte) []byte {
	dst = binary.LittleEndian.AppendUint32(dst, uint32(len(args)))
	for _, arg := range args[:min(len(args), maxSlowArgs)] {
		dst = append(binary.LittleEndian.AppendUint32(dst, uint32(len(arg))), arg[:min(len(arg), maxSlowArg)]...)
	}
	return dst
}

// excerptWords turns an excerpt into what SLOWLOG GET shows.
func excerptWords(excerpt []byte) []string {
	number := func() int {
		n := binary.LittleEndian.Uint32(excerpt)
		excerpt = excerpt[4:]
		return int(n)
	}
	count := number()
	args, words := make([][]byte, min(count, maxSlowArgs)), make([]string, min(count, maxSlowArgs))
	for i := range args {
		length := number()
		kept := min(length, maxSlowArg)
		args[i], excerpt = excerpt[:kept], excerpt[kept:]
		switch {
		case i == maxSlowArgs-1 && count > maxSlowArgs:
			words[i] = fmt.Sprintf("... (%d more arguments)", count-i)
		case isSecret(args, i):
			words[i] = redacted
		case kept < length:
			words[i] = fmt.Sprintf("%s... (%d more bytes)", args[i], length-kept)
		default:
			words[i] = string(args[i])
		}
	}
	return words
}

func (c *conn) logSlow(excerpt []byte, took time.Duration) {
	log := &c.server.slowLog
	log.entries = append(log.entries, slowEntry{log.nextID, time.Now().Unix(), took, excerptWords(excerpt), c.addr, clipped([]byte(c.name))})
	log.nextID++
	if extra := len(log.entries) - int(min(c.server.settings.MaxSlowLog, maxSlowEntries)); extra > 0 {
		clear(log.entries[:extra])
		log.entries = log.entries[extra:]
	}
}

func slowLogGet(c *conn, dst []byte, args [][]byte) []byte {
	entries, count := c.server.slowLog.entries, int64(10)
	if len(args) > 3 {
		return reply.Error(dst, fmt.Sprintf("ERR unknown subcommand or wrong number of arguments for '%s'. Try SLOWLOG HELP.", args[1]))
	}
	if len(args) == 3 {
		var ok bool
		if count, ok = command.ParseInt(args[2]); !ok || count < -1 {
			return reply.Error(dst, "ERR count should be greater than or equal to -1")
		}
	}
	if count >= 0 && count < int64(len(entries)) {
		entries = entries[len(entries)-int(count):]
	}
	dst = reply.Array(dst, len(entries))
	for _, e := range slices.Backward(entries) {
		dst = reply.Int(reply.Int(reply.Int(reply.Array(dst, 6), e.id), e.unix), e.took.Microseconds())
		dst = appendBulks(appendBulks(reply.Array(dst, len(e.words)), e.words...), e.addr, e.name)
	}
	return dst
}

func slowLogLen(c *conn, dst []byte, _ [][]byte) []byte {
	return reply.Int(dst, int64(len(c.server.slowLog.entries)))
}

func slowLogReset(c *conn, dst []byte, _ [][]byte) []byte {
	c.server.slowLog.entries = nil
	return reply.OK(dst)
}
