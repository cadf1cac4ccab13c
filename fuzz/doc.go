// Package fuzz tests the library from outside: a seeded simulation of whole associations, checked
// against a model, and fuzz targets that feed a live association. It has only tests.
//
//	go test ./fuzz -run Simulation -seeds 100000 -timeout 0  # any number, from -first on
//	go test ./fuzz -run Simulation -seed 1234 -v             # one, with every call and packet
//	go run ./fuzz/plant                                      # show that it catches planted bugs
//	go test ./fuzz -run '^$' -fuzz FuzzEstablished           # or FuzzHandshake, FuzzShutdown, FuzzOverUDP
//
// A seed fixes every choice but the Go scheduler's. A run repeats packet for packet unless the
// runtime preempts a goroutine, as it does on a busy machine and under the race detector; if a
// failure does not come back, add -count 100 -failfast. A seed that has failed belongs in
// testdata/seeds.txt.
package fuzz
