package keyspace

const blockLen = 512

// vector is a slice in blocks, so that growing never copies its elements.
type vector[T any] struct {
	blocks []*[blockLen]T
	len    uint32
}

func (v *vector[T]) at(i uint32) *T { return &v.blocks[i/blockLen][i%blockLen] }

func (v *vector[T]) push(item T) {
	if int(v.len) == len(v.blocks)*blockLen {
		v.blocks = append(v.blocks, new([blockLen]T))
	}
	*v.at(v.len) = item
	v.len++
}

func (v *vector[T]) pop() T {
	v.len--
	item := *v.at(v.len)
	if last := len(v.blocks) - 1; last > int(v.len/blockLen)+1 {
		v.blocks[last] = nil
		v.blocks = v.blocks[:last]
	}
	return item
}
