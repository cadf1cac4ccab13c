// Package speed measures this library beside pion/sctp over an in-memory conn, checksums on:
//
//	e2e/run -run '^$' -bench . ./speed
package speed
