// Package sctp stands in for github.com/pion/sctp, so that pion/webrtc and pion/datachannel run on
// github.com/sctp/sctp unchanged. It holds only aliases and forwarding: see that
// package for what each name means, and docs/migrating.md for the two replace lines.
//
// The types are the same types, so a program can import both packages and mix them.
package sctp

import (
	"context"

	"github.com/sctp/sctp"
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

// The errors of pion/sctp that a caller can act on.
var (
	ErrAssociationClosed           = sctp.ErrAssociationClosed
	ErrAssociationClosedBeforeConn = sctp.ErrAssociationClosedBeforeConn
	ErrAssociationRestarted        = sctp.ErrAssociationRestarted
	ErrHandshakeCookieEcho         = sctp.ErrHandshakeCookieEcho
	ErrHandshakeInitAck            = sctp.ErrHandshakeInitAck
	ErrOutboundPacketTooLarge      = sctp.ErrOutboundPacketTooLarge
	ErrPayloadDataStateNotExist    = sctp.ErrPayloadDataStateNotExist
	ErrReadDeadlineExceeded        = sctp.ErrReadDeadlineExceeded
	ErrResetPacketInStateNotExist  = sctp.ErrResetPacketInStateNotExist
	ErrShutdownNonEstablished      = sctp.ErrShutdownNonEstablished
	ErrStreamClosed                = sctp.ErrStreamClosed
	ErrUserInitiatedAbort          = sctp.ErrUserInitiatedAbort
)

// GenerateOutOfBandToken calls [sctp.GenerateOutOfBandToken].
func GenerateOutOfBandToken(opts ...ClientOption) ([]byte, error) {
	return sctp.GenerateOutOfBandToken(opts...)
}

// Client calls [sctp.Client].
func Client(config Config) (*Association, error) {
	return sctp.Client(config)
}

// ClientContext calls [sctp.ClientContext].
func ClientContext(ctx context.Context, opts ...ClientOption) (*Association, error) {
	return sctp.ClientContext(ctx, opts...)
}

// ClientWithOptions calls [sctp.ClientWithOptions].
func ClientWithOptions(opts ...ClientOption) (*Association, error) {
	return sctp.ClientWithOptions(opts...)
}

// Server calls [sctp.Server].
func Server(config Config) (*Association, error) {
	return sctp.Server(config)
}

// ServerWithOptions calls [sctp.ServerWithOptions].
func ServerWithOptions(opts ...ServerOption) (*Association, error) {
	return sctp.ServerWithOptions(opts...)
}
