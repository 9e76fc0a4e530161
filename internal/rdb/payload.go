package rdb

import (
	"bytes"
	"encoding/binary"
	"errors"
)

const footerSize = 2 + 8

// ErrFooter means that a payload's version or checksum is wrong.
var ErrFooter = errors.New("the payload's version or checksum is wrong")

// AppendPayload appends what DUMP gives for a value.
func AppendPayload(dst []byte, v Value) []byte {
	return seal(v.appendBody(append(dst, v.encoding)), len(dst), v.version())
}

// AppendLibraries appends what FUNCTION DUMP gives for the libraries' sources.
func AppendLibraries(dst []byte, codes [][]byte) []byte {
	start := len(dst)
	for _, code := range codes {
		dst = appendString(append(dst, opLibrary), code)
	}
	return seal(dst, start, writtenVersion)
}

func seal(dst []byte, start int, version uint16) []byte {
	dst = binary.LittleEndian.AppendUint16(dst, version)
	return binary.LittleEndian.AppendUint64(dst, checksum(0, dst[start:]))
}

func unseal(payload []byte) (*bytes.Reader, error) {
	end := len(payload) - footerSize
	if end < 0 || binary.LittleEndian.Uint16(payload[end:]) > newestVersion ||
		binary.LittleEndian.Uint64(payload[end+2:]) != checksum(0, payload[:end+2]) {
		return nil, ErrFooter
	}
	return bytes.NewReader(payload[:end]), nil
}

// ReadPayload passes the value in a payload of DUMP to sink.
func ReadPayload(payload []byte, sink Sink) error {
	body, err := unseal(payload)
	if err != nil {
		return err
	}
	in := input{r: body}
	if in.value(in.byte(), sink); body.Len() > 0 {
		in.failf("bytes follow the value")
	}
	return in.err
}

// ReadLibraries returns the sources in a payload of FUNCTION DUMP.
func ReadLibraries(payload []byte) (codes [][]byte, err error) {
	body, err := unseal(payload)
	if err != nil {
		return nil, err
	}
	in := input{r: body}
	for body.Len() > 0 && in.err == nil {
		if in.byte() != opLibrary {
			in.failf("the payload holds something other than libraries")
		}
		codes = append(codes, in.string(new([]byte)))
	}
	return codes, in.err
}
