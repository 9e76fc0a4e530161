package sorting

import "github.com/copsedb/copse/internal/command"

type options struct {
	descending, alpha bool
	unsorted          bool // some BY had no "*"

	offset, count int64 // a negative count is no limit

	by      pattern
	gets    []pattern
	storeAt int // the destination's position among the arguments, or 0
}

// parseOptions reads a request. If problem is not empty it is the error to
// reply with.
func parseOptions(args [][]byte, mayStore bool) (o options, problem string) {
	o.count, o.by = -1, pattern{itself: true}
	for i := 2; i < len(args); i++ {
		switch word, rest := args[i], args[i+1:]; {
		case command.Is(word, "asc"):
			o.descending = false
		case command.Is(word, "desc"):
			o.descending = true
		case command.Is(word, "alpha"):
			o.alpha = true
		case len(rest) >= 2 && command.Is(word, "limit"):
			offset, offsetOK := command.ParseInt(rest[0])
			count, countOK := command.ParseInt(rest[1])
			if !offsetOK || !countOK {
				return o, command.ErrNotInteger
			}
			o.offset, o.count, i = offset, count, i+2
		case len(rest) >= 1 && command.Is(word, "store") && mayStore:
			i++
			o.storeAt = i
		case len(rest) >= 1 && command.Is(word, "by"):
			o.by, i = parsePattern(rest[0]), i+1
			o.unsorted = o.unsorted || !o.by.namesKey
		case len(rest) >= 1 && command.Is(word, "get"):
			o.gets, i = append(o.gets, parsePattern(rest[0])), i+1
		default:
			return o, command.ErrSyntax
		}
	}
	return o, ""
}

// window returns the part of so many elements that LIMIT selects.
func (o *options) window(length int) (first, count int) {
	first = min(int(max(o.offset, 0)), length)
	if o.count < 0 {
		return first, length - first
	}
	return first, min(int(o.count), length-first)
}
