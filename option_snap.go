package sctp

import (
	"bytes"
	"fmt"
)

// GenerateOutOfBandToken returns the token that the peer needs for [WithSNAP]: an INIT chunk, made
// from these options. It travels in the SDP attribute a=sctp-init.
func GenerateOutOfBandToken(opts ...ClientOption) ([]byte, error) {
	s, err := newSettings(opts, ClientOption.applyClient)
	if err != nil {
		return nil, err
	}
	init := s.offer(s.entropy())
	return init.append(nil, chunkInit), nil
}

// WithSNAP starts the association at once, with no handshake, from our own token and the peer's.
// What our token offers takes the place of the options that would have gone into an INIT. If
// either token is empty, an end lacks SNAP, and the handshake runs as usual.
func WithSNAP(localSctpInit []byte, remoteSctpInit []byte) AssociationOption {
	local, remote := bytes.Clone(localSctpInit), bytes.Clone(remoteSctpInit)
	return option(func(s *settings) error {
		if s.snap = nil; len(local) == 0 || len(remote) == 0 {
			return nil
		}
		s.snap = new(snapTokens)
		if !parseToken(&s.snap.local, local) {
			return fmt.Errorf("sctp: WithSNAP: the local token of %d bytes is not a valid INIT chunk", len(local))
		}
		if !parseToken(&s.snap.remote, remote) {
			return fmt.Errorf("sctp: WithSNAP: the remote token of %d bytes is not a valid INIT chunk", len(remote))
		}
		return nil
	})
}

func parseToken(into *initChunk, token []byte) bool {
	if len(token) == 0 || !validTLVs(token) {
		return false
	}
	c, rest := cutChunk(token)
	if len(rest) > 0 || c.kind() != chunkInit || !into.parse(c) {
		return false
	}
	_, faulty := into.fault()
	return !faulty
}
