// Package model holds Spin models of the protocol, and the test that checks them.
//
// The models are written by reading the code and are not derived from it. They
// show that the design is safe at a small size and that each of its guards is
// needed; they prove nothing about the Go implementation. When the protocol
// changes, change them with it.
package model
