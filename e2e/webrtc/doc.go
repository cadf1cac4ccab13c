// Package webrtc tests the library where WebRTC runs it: under pion/webrtc, and against Chromium and
// Firefox. It is a module of its own because here compat/pionsctp replaces pion/sctp, which the
// other end-to-end tests need as a peer. Run it with e2e/run.
package webrtc
