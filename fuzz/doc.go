// Package fuzz tests the library from outside: a seeded simulation of whole associations, checked
// against a model, and fuzz targets that feed a live association. It has only tests.
//
//	go test ./fuzz -run Simulation -seeds 100000 -timeout 0  # any number, from -first on
//	go test ./fuzz -run Simulation -seed 1234 -v             # one, with every call and packet
//	go run ./fuzz/plant                                      # show that it catches planted bugs
//	go test ./fuzz -run '^$' -fuzz FuzzEstablished           # or FuzzHandshake, FuzzShutdown, FuzzOverUDP
//
// A seed fixes every choice, the order of goroutines included, so a run repeats packet for packet.
// A seed that has failed belongs in testdata/seeds.txt.
package fuzz
