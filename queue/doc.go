// Package queue holds the data structures under an SCTP association: pooled buffers, rings, the
// stream scheduler, the set of received TSNs and message reassembly. It knows no wire format.
//
// Programs that use the sctp package do not need it. Zero values are ready to use, and nothing
// here but Pool is safe for concurrent use.
package queue
