package rdb

import (
	"errors"
	"fmt"
	"math"
	"strconv"
)

var errScore = errors.New("a score is not a number")

func typeOf(encoding byte) (Type, error) {
	switch encoding {
	case encString:
		return String, nil
	case encList, encListZiplist, encListZiplists, encListListpacks:
		return List, nil
	case encSet, encIntset, encSetListpack:
		return Set, nil
	case encTextScores, encBinaryScores, encSortedZiplist, encSortedListpack:
		return SortedSet, nil
	case encHash, encHashZipmap, encHashZiplist, encHashListpack:
		return Hash, nil
	case encStream, encStreamCounters, encStreamActive:
		return Stream, nil
	case encModule, encDraftModule:
		return 0, errors.New("the value belongs to a Redis module, and Copse has no modules")
	}
	if encoding >= encFirstFieldTTL && encoding <= encLastFieldTTL {
		return 0, errors.New("the hash has fields that expire (Redis 7.4), which Copse does not support")
	}
	return 0, fmt.Errorf("unknown type of value %d", encoding)
}

// value reads a value into sink. The outcome is in in.err.
func (in *input) value(encoding byte, sink Sink) {
	t, err := typeOf(encoding)
	if in.fail(err); in.err != nil {
		return
	}
	in.fail(sink.Begin(t))
	scored := func(member, text []byte) error { return addMember(sink, member, parseScore(text)) }
	switch encoding {
	case encString:
		in.element(sink)
	case encList, encSet:
		for range in.each {
			in.element(sink)
		}
	case encHash:
		for range in.each {
			if name, value := in.string(&in.first), in.string(&in.second); in.err == nil {
				in.fail(sink.Field(name, value))
			}
		}
	case encTextScores, encBinaryScores:
		for range in.each {
			if member, score := in.string(&in.first), in.score(encoding); in.err == nil {
				in.fail(addMember(sink, member, score))
			}
		}
	case encListZiplist:
		in.packed(unpackZiplist, sink.Element)
	case encListZiplists:
		for range in.each {
			in.packed(unpackZiplist, sink.Element)
		}
	case encListListpacks:
		for range in.each {
			in.listNode(sink)
		}
	case encIntset:
		in.packed(unpackIntset, sink.Element)
	case encSetListpack:
		in.packed(unpackListpack, sink.Element)
	case encSortedZiplist:
		in.pairs(unpackZiplist, scored)
	case encSortedListpack:
		in.pairs(unpackListpack, scored)
	case encHashZipmap:
		in.pairs(unpackZipmap, sink.Field)
	case encHashZiplist:
		in.pairs(unpackZiplist, sink.Field)
	case encHashListpack:
		in.pairs(unpackListpack, sink.Field)
	default:
		in.stream(encoding, sink)
	}
}

func (in *input) element(sink Sink) {
	if element := in.string(&in.first); in.err == nil {
		in.fail(sink.Element(element))
	}
}

func (in *input) listNode(sink Sink) {
	const plain, packed = 1, 2
	switch container := in.length(); container {
	case plain:
		in.element(sink)
	case packed:
		in.packed(unpackListpack, sink.Element)
	default:
		in.failf("unknown kind of list node %d", container)
	}
}

func (in *input) packed(unpack unpacker, visit func([]byte) error) {
	if blob := in.string(&in.blob); in.err == nil {
		in.fail(unpack(blob, visit))
	}
}

func (in *input) pairs(unpack unpacker, visit func(first, second []byte) error) {
	odd := false
	in.packed(unpack, func(element []byte) error {
		if odd = !odd; odd {
			in.first = append(in.first[:0], element...)
			return nil
		}
		return visit(in.first, element)
	})
	if odd {
		in.failf("a packed value lacks the second half of a pair")
	}
}

func (in *input) score(encoding byte) float64 {
	const notANumber, plusInfinity, minusInfinity = 253, 254, 255
	if encoding == encBinaryScores {
		return math.Float64frombits(uint64(in.int64()))
	}
	switch size := in.byte(); size {
	case notANumber:
		return math.NaN()
	case plusInfinity:
		return math.Inf(1)
	case minusInfinity:
		return math.Inf(-1)
	default:
		in.second = in.raw(in.second, uint64(size))
		return parseScore(in.second)
	}
}

func parseScore(text []byte) float64 {
	score, err := strconv.ParseFloat(string(text), 64)
	if errors.Is(err, strconv.ErrSyntax) {
		return math.NaN()
	}
	return score
}

func addMember(sink Sink, member []byte, score float64) error {
	if math.IsNaN(score) {
		return errScore
	}
	return sink.Member(member, score)
}
