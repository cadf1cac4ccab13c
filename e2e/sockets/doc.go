// Package sockets tests and measures the library on real loopback sockets: under both versions
// of pion/dtls, on the standard library's conn and on the udp package's.
package sockets
