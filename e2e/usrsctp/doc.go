// Package usrsctp tests SCTP over UDP against usrsctp, the FreeBSD stack in user space, and compares
// their speed.
//
// The peer is peer/peer.c. usrsctp leaves the choice of a source address to the kernel, so each
// peer runs in a network namespace of its own, joined to the test's by two veth pairs.
package usrsctp
