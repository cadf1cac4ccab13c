// Package paths measures this library and pion/sctp on the same simulated links, in virtual time.
package paths
