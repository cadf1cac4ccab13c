// Package sctp stands in for github.com/pion/sctp, so that pion/webrtc and pion/datachannel run on
// github.com/sctp/sctp unchanged. It has every exported name of pion/sctp v1.12.3. See
// that package for what each means, and docs/migrating.md for the two replace lines and what differs.
//
// The types are the same types, so a program can import both packages and mix them.
package sctp

import (
	"context"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/compat"
)

// Association is [sctp.Association].
type Association = sctp.Association

// AssociationInterleavingOption is [sctp.AssociationInterleavingOption].
type AssociationInterleavingOption = sctp.AssociationInterleavingOption

// AssociationMetadata is [sctp.AssociationMetadata].
type AssociationMetadata = sctp.AssociationMetadata

// AssociationOption is [sctp.AssociationOption].
type AssociationOption = sctp.AssociationOption

// AssociationRACKOption is [sctp.AssociationRACKOption].
type AssociationRACKOption = sctp.AssociationRACKOption

// ClientOption is [sctp.ClientOption].
type ClientOption = sctp.ClientOption

// Config is [sctp.Config].
type Config = sctp.Config

// PartialReliabilityMode is [sctp.PartialReliabilityMode].
type PartialReliabilityMode = sctp.PartialReliabilityMode

// PayloadProtocolIdentifier is [sctp.PayloadProtocolIdentifier].
type PayloadProtocolIdentifier = sctp.PayloadProtocolIdentifier

// ServerOption is [sctp.ServerOption].
type ServerOption = sctp.ServerOption

// Stream is [sctp.Stream].
type Stream = sctp.Stream

// StreamState is [sctp.StreamState].
type StreamState = sctp.StreamState

// The constants of pion/sctp.
const (
	ReliabilityTypeReliable           = sctp.ReliabilityTypeReliable
	ReliabilityTypeRexmit             = sctp.ReliabilityTypeRexmit
	ReliabilityTypeTimed              = sctp.ReliabilityTypeTimed
	PartialReliabilityModeNone        = sctp.PartialReliabilityModeNone
	PartialReliabilityModeForwardTSN  = sctp.PartialReliabilityModeForwardTSN
	PartialReliabilityModeIForwardTSN = sctp.PartialReliabilityModeIForwardTSN
	PayloadTypeUnknown                = sctp.PayloadTypeUnknown
	PayloadTypeWebRTCDCEP             = sctp.PayloadTypeWebRTCDCEP
	PayloadTypeWebRTCString           = sctp.PayloadTypeWebRTCString
	PayloadTypeWebRTCBinary           = sctp.PayloadTypeWebRTCBinary
	PayloadTypeWebRTCStringEmpty      = sctp.PayloadTypeWebRTCStringEmpty
	PayloadTypeWebRTCBinaryEmpty      = sctp.PayloadTypeWebRTCBinaryEmpty
	StreamStateOpen                   = sctp.StreamStateOpen
	StreamStateClosing                = sctp.StreamStateClosing
	StreamStateClosed                 = sctp.StreamStateClosed
)

// GenerateOutOfBandToken calls [sctp.GenerateOutOfBandToken].
func GenerateOutOfBandToken(opts ...ClientOption) ([]byte, error) {
	return sctp.GenerateOutOfBandToken(append([]ClientOption{compat.Option()}, opts...)...)
}

// Client is [ClientWithOptions] with a Config.
func Client(config Config) (*Association, error) { return ClientWithOptions(config) }

// ClientWithOptions is [ClientContext] without a context.
func ClientWithOptions(opts ...ClientOption) (*Association, error) {
	return ClientContext(context.Background(), opts...)
}

// ClientContext calls [sctp.ClientContext]. A handshake that fails leaves the conn open, and once
// it is established the association never gives up on a silent peer.
func ClientContext(ctx context.Context, opts ...ClientOption) (*Association, error) {
	return sctp.ClientContext(ctx, append([]ClientOption{compat.Option()}, opts...)...)
}

// Server is [ServerWithOptions] with a Config.
func Server(config Config) (*Association, error) { return ServerWithOptions(config) }

// ServerWithOptions calls [sctp.ServerWithOptions], with the same differences as [ClientContext].
func ServerWithOptions(opts ...ServerOption) (*Association, error) {
	return sctp.ServerWithOptions(append([]ServerOption{compat.Option()}, opts...)...)
}

// TryMarshalUnmarshal returns 1 if msg is a well-formed SCTP packet, whatever its checksum, and
// otherwise 0. It is an entry point for fuzzers.
func TryMarshalUnmarshal(msg []byte) int {
	if compat.Parses(msg) {
		return 1
	}
	return 0
}
