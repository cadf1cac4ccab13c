// Package datachannel provides WebRTC data channels (RFC 8831), and the protocol that opens them
// (DCEP, RFC 8832), on an SCTP association.
//
// [New] makes an [Endpoint] of an established association. The endpoint opens and accepts
// channels, and a [Channel] carries text and binary messages both ways. When either end closes a
// channel, everything written before is still delivered, the other end answers without its
// application's help, and the id can be used again.
//
// Messages wait in the association's receive buffer until they are read, so a slow reader slows
// the peer's writers. An open channel has no goroutine. Every method may be called from any
// goroutine.
package datachannel
