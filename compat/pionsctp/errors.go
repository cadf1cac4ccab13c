package sctp

import (
	"errors"

	"github.com/sctp/sctp"
	"github.com/sctp/sctp/compat"
)

// The errors that are the root package's.
var (
	ErrAssociationClosed      = sctp.ErrAssociationClosed
	ErrAssociationRestarted   = sctp.ErrAssociationRestarted
	ErrOutboundPacketTooLarge = sctp.ErrOutboundPacketTooLarge
	ErrReadDeadlineExceeded   = sctp.ErrReadDeadlineExceeded
	ErrStreamClosed           = sctp.ErrStreamClosed
	ErrUserInitiatedAbort     = sctp.ErrUserInitiatedAbort
)

// The errors that name one situation each. Test for them with errors.Is.
var (
	// ErrChunk matches the end of an association by the peer's ABORT.
	ErrChunk = compat.ErrAborted
	// ErrPayloadDataStateNotExist matches a write on an association that has ended or is shutting down.
	ErrPayloadDataStateNotExist = compat.ErrLateWrite
	// ErrShutdownNonEstablished matches a Shutdown of an association that had already failed or been closed.
	ErrShutdownNonEstablished = compat.ErrLateShutdown
	// ErrAssociationClosedBeforeConn matches a handshake that an ABORT or the conn's failure ended.
	ErrAssociationClosedBeforeConn = compat.ErrEndedInHandshake
	// ErrHandshakeInitAck matches a handshake whose INIT was never answered.
	ErrHandshakeInitAck = compat.ErrNoInitAck
	// ErrHandshakeCookieEcho matches a handshake whose COOKIE ECHO was never answered.
	ErrHandshakeCookieEcho = compat.ErrNoCookieAck
)

// ErrResetPacketInStateNotExist is never returned: closing a stream after its association has ended
// succeeds, and does nothing.
var ErrResetPacketInStateNotExist = neverReturned("ErrResetPacketInStateNotExist")

// These errors name checks of a packet or of a queue inside pion/sctp, and are never returned. A
// packet that fails a check is dropped, and counted in the Drops of [Association.Stats].
var (
	ErrBuildAbortChunkFailed                 = neverReturned("ErrBuildAbortChunkFailed")
	ErrBuildErrorCaseHandle                  = neverReturned("ErrBuildErrorCaseHandle")
	ErrBuildErrorChunkFailed                 = neverReturned("ErrBuildErrorChunkFailed")
	ErrCauseLengthInvalid                    = neverReturned("ErrCauseLengthInvalid")
	ErrCauseTooShort                         = neverReturned("ErrCauseTooShort")
	ErrChecksumMismatch                      = neverReturned("ErrChecksumMismatch")
	ErrChunkHeaderInvalidLength              = neverReturned("ErrChunkHeaderInvalidLength")
	ErrChunkHeaderNotEnoughSpace             = neverReturned("ErrChunkHeaderNotEnoughSpace")
	ErrChunkHeaderPaddingNonZero             = neverReturned("ErrChunkHeaderPaddingNonZero")
	ErrChunkHeaderTooSmall                   = neverReturned("ErrChunkHeaderTooSmall")
	ErrChunkMarshalParamAReconfigFailed      = neverReturned("ErrChunkMarshalParamAReconfigFailed")
	ErrChunkMarshalParamBReconfigFailed      = neverReturned("ErrChunkMarshalParamBReconfigFailed")
	ErrChunkNotLongEnoughForParams           = neverReturned("ErrChunkNotLongEnoughForParams")
	ErrChunkParseParamTypeFailed             = neverReturned("ErrChunkParseParamTypeFailed")
	ErrChunkPayloadSmall                     = neverReturned("ErrChunkPayloadSmall")
	ErrChunkReconfigInvalidCombination       = neverReturned("ErrChunkReconfigInvalidCombination")
	ErrChunkReconfigMissingParam             = neverReturned("ErrChunkReconfigMissingParam")
	ErrChunkReconfigTooManyParams            = neverReturned("ErrChunkReconfigTooManyParams")
	ErrChunkTooShort                         = neverReturned("ErrChunkTooShort")
	ErrChunkTypeInitAckFlagZero              = neverReturned("ErrChunkTypeInitAckFlagZero")
	ErrChunkTypeInitAckInitateTagZero        = neverReturned("ErrChunkTypeInitAckInitateTagZero")
	ErrChunkTypeInitFlagZero                 = neverReturned("ErrChunkTypeInitFlagZero")
	ErrChunkTypeInitInitateTagZero           = neverReturned("ErrChunkTypeInitInitateTagZero")
	ErrChunkTypeInitMarshalFailed            = neverReturned("ErrChunkTypeInitMarshalFailed")
	ErrChunkTypeInitUnmarshalFailed          = neverReturned("ErrChunkTypeInitUnmarshalFailed")
	ErrChunkTypeNotAbort                     = neverReturned("ErrChunkTypeNotAbort")
	ErrChunkTypeNotCookieAck                 = neverReturned("ErrChunkTypeNotCookieAck")
	ErrChunkTypeNotCookieEcho                = neverReturned("ErrChunkTypeNotCookieEcho")
	ErrChunkTypeNotCtError                   = neverReturned("ErrChunkTypeNotCtError")
	ErrChunkTypeNotForwardTSN                = neverReturned("ErrChunkTypeNotForwardTSN")
	ErrChunkTypeNotHeartbeat                 = neverReturned("ErrChunkTypeNotHeartbeat")
	ErrChunkTypeNotHeartbeatAck              = neverReturned("ErrChunkTypeNotHeartbeatAck")
	ErrChunkTypeNotInitAck                   = neverReturned("ErrChunkTypeNotInitAck")
	ErrChunkTypeNotSack                      = neverReturned("ErrChunkTypeNotSack")
	ErrChunkTypeNotShutdown                  = neverReturned("ErrChunkTypeNotShutdown")
	ErrChunkTypeNotShutdownAck               = neverReturned("ErrChunkTypeNotShutdownAck")
	ErrChunkTypeNotShutdownComplete          = neverReturned("ErrChunkTypeNotShutdownComplete")
	ErrChunkTypeNotTypeInit                  = neverReturned("ErrChunkTypeNotTypeInit")
	ErrChunkTypeUnhandled                    = neverReturned("ErrChunkTypeUnhandled")
	ErrChunkValueNotLongEnough               = neverReturned("ErrChunkValueNotLongEnough")
	ErrCookieEchoEmpty                       = neverReturned("ErrCookieEchoEmpty")
	ErrCookieEchoNotStoredToSend             = neverReturned("ErrCookieEchoNotStoredToSend")
	ErrDATAZeroUserData                      = neverReturned("ErrDATAZeroUserData")
	ErrErrorNoCauses                         = neverReturned("ErrErrorNoCauses")
	ErrForwardTSNInvalidStreamBlock          = neverReturned("ErrForwardTSNInvalidStreamBlock")
	ErrForwardTSNSupportedParamInvalidLength = neverReturned("ErrForwardTSNSupportedParamInvalidLength")
	ErrHandleInitState                       = neverReturned("ErrHandleInitState")
	ErrHeartbeatAckMarshalParam              = neverReturned("ErrHeartbeatAckMarshalParam")
	ErrHeartbeatAckNotHeartbeatInfo          = neverReturned("ErrHeartbeatAckNotHeartbeatInfo")
	ErrHeartbeatAckParams                    = neverReturned("ErrHeartbeatAckParams")
	ErrHeartbeatChunkUnmarshal               = neverReturned("ErrHeartbeatChunkUnmarshal")
	ErrHeartbeatExtraNonZero                 = neverReturned("ErrHeartbeatExtraNonZero")
	ErrHeartbeatMarshalNoInfo                = neverReturned("ErrHeartbeatMarshalNoInfo")
	ErrHeartbeatNotLongEnoughInfo            = neverReturned("ErrHeartbeatNotLongEnoughInfo")
	ErrHeartbeatParam                        = neverReturned("ErrHeartbeatParam")
	ErrInflightQueueTSNPop                   = neverReturned("ErrInflightQueueTSNPop")
	ErrInitAckAdvertisedReceiver1500         = neverReturned("ErrInitAckAdvertisedReceiver1500")
	ErrInitAckInboundStreamRequestZero       = neverReturned("ErrInitAckInboundStreamRequestZero")
	ErrInitAckMarshalParam                   = neverReturned("ErrInitAckMarshalParam")
	ErrInitAckNoCookie                       = neverReturned("ErrInitAckNoCookie")
	ErrInitAckOutboundStreamRequestZero      = neverReturned("ErrInitAckOutboundStreamRequestZero")
	ErrInitAckUnmarshalFailed                = neverReturned("ErrInitAckUnmarshalFailed")
	ErrInitAdvertisedReceiver1500            = neverReturned("ErrInitAdvertisedReceiver1500")
	ErrInitChunkBundled                      = neverReturned("ErrInitChunkBundled")
	ErrInitChunkMinLength                    = neverReturned("ErrInitChunkMinLength")
	ErrInitChunkParseParamTypeFailed         = neverReturned("ErrInitChunkParseParamTypeFailed")
	ErrInitChunkVerifyTagNotZero             = neverReturned("ErrInitChunkVerifyTagNotZero")
	ErrInitCommonDataMarshalFailed           = neverReturned("ErrInitCommonDataMarshalFailed")
	ErrInitInboundStreamRequestZero          = neverReturned("ErrInitInboundStreamRequestZero")
	ErrInitNotStoredToSend                   = neverReturned("ErrInitNotStoredToSend")
	ErrInitOutboundStreamRequestZero         = neverReturned("ErrInitOutboundStreamRequestZero")
	ErrInitParamHeaderTooShort               = neverReturned("ErrInitParamHeaderTooShort")
	ErrInitUnknownParam                      = neverReturned("ErrInitUnknownParam")
	ErrInvalidAlgorithmType                  = neverReturned("ErrInvalidAlgorithmType")
	ErrInvalidChunkLength                    = neverReturned("ErrInvalidChunkLength")
	ErrInvalidChunkSize                      = neverReturned("ErrInvalidChunkSize")
	ErrInvalidSCTPChunk                      = neverReturned("ErrInvalidSCTPChunk")
	ErrMarshalStreamFailed                   = neverReturned("ErrMarshalStreamFailed")
	ErrPacketRawTooSmall                     = neverReturned("ErrPacketRawTooSmall")
	ErrParamHeaderParseFailed                = neverReturned("ErrParamHeaderParseFailed")
	ErrParamHeaderSelfReportedLengthLonger   = neverReturned("ErrParamHeaderSelfReportedLengthLonger")
	ErrParamHeaderSelfReportedLengthShorter  = neverReturned("ErrParamHeaderSelfReportedLengthShorter")
	ErrParamHeaderTooShort                   = neverReturned("ErrParamHeaderTooShort")
	ErrParamPacketTooShort                   = neverReturned("ErrParamPacketTooShort")
	ErrParamTypeUnhandled                    = neverReturned("ErrParamTypeUnhandled")
	ErrParamterType                          = neverReturned("ErrParamterType")
	ErrParseParamTypeFailed                  = neverReturned("ErrParseParamTypeFailed")
	ErrParseSCTPChunkNotEnoughData           = neverReturned("ErrParseSCTPChunkNotEnoughData")
	ErrPendingQueueModeChangeNonEmpty        = neverReturned("ErrPendingQueueModeChangeNonEmpty")
	ErrProtocolViolationUnmarshal            = neverReturned("ErrProtocolViolationUnmarshal")
	ErrReconfigRespParamInvalidCombo         = neverReturned("ErrReconfigRespParamInvalidCombo")
	ErrReconfigRespParamInvalidLength        = neverReturned("ErrReconfigRespParamInvalidLength")
	ErrReconfigRespParamTooShort             = neverReturned("ErrReconfigRespParamTooShort")
	ErrSCTPPacketDestinationPortZero         = neverReturned("ErrSCTPPacketDestinationPortZero")
	ErrSCTPPacketSourcePortZero              = neverReturned("ErrSCTPPacketSourcePortZero")
	ErrSSNResetRequestParamInvalidLength     = neverReturned("ErrSSNResetRequestParamInvalidLength")
	ErrSSNResetRequestParamTooShort          = neverReturned("ErrSSNResetRequestParamTooShort")
	ErrSackGapBlockInvalidRange              = neverReturned("ErrSackGapBlockInvalidRange")
	ErrSackGapBlocksNotMonotonic             = neverReturned("ErrSackGapBlocksNotMonotonic")
	ErrSackSizeNotLargeEnoughInfo            = neverReturned("ErrSackSizeNotLargeEnoughInfo")
	ErrSackSizeNotMatchPredicted             = neverReturned("ErrSackSizeNotMatchPredicted")
	ErrSilentlyDiscard                       = neverReturned("ErrSilentlyDiscard")
	ErrTSNRequestNotExist                    = neverReturned("ErrTSNRequestNotExist")
	ErrTooManyReconfigRequests               = neverReturned("ErrTooManyReconfigRequests")
	ErrUnexpectedChuckPoppedOrdered          = ErrUnexpectedChunkPoppedOrdered
	ErrUnexpectedChuckPoppedUnordered        = ErrUnexpectedChunkPoppedUnordered
	ErrUnexpectedChunkPoppedOrdered          = neverReturned("ErrUnexpectedChunkPoppedOrdered")
	ErrUnexpectedChunkPoppedStream           = neverReturned("ErrUnexpectedChunkPoppedStream")
	ErrUnexpectedChunkPoppedUnordered        = neverReturned("ErrUnexpectedChunkPoppedUnordered")
	ErrUnexpectedQState                      = neverReturned("ErrUnexpectedQState")
	ErrUnimplemented                         = neverReturned("ErrUnimplemented")
	ErrUnmarshalUnknownChunkType             = neverReturned("ErrUnmarshalUnknownChunkType")
	ErrZeroChecksumParamInvalidLength        = neverReturned("ErrZeroChecksumParamInvalidLength")
	ErrZeroChecksumParamTooShort             = neverReturned("ErrZeroChecksumParamTooShort")
)

func neverReturned(name string) error { return errors.New("sctp: " + name) }
