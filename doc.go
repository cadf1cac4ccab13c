// Package sctp is SCTP (RFC 9260) for WebRTC data channels: reliable or partly reliable messages, on
// many streams, over DTLS or any other net.Conn that keeps message boundaries. It has the API of
// github.com/pion/sctp.
//
// Start an [Association] with [ClientWithOptions] or [ServerWithOptions], and get a [Stream] from
// [Association.OpenStream] or [Association.AcceptStream]. [Stream.Close] resets our half of a stream
// (RFC 6525): the peer reads every message and then io.EOF, and once it has closed its own half the
// id can be used again. [Association.Shutdown] delivers what has been written and ends the
// association; [Association.Close] ends it at once.
//
// [Dial] and [Listen] run over plain UDP instead (RFC 6951), unencrypted, with several addresses
// that can change while the association runs (RFC 5061).
//
// Package datachannel adds the WebRTC channel protocol, package udp has a faster conn to put under
// DTLS, and package trace records packets for Wireshark.
package sctp
