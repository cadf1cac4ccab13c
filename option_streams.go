package sctp

// WithEnableInterleaving sets whether to offer I-DATA (RFC 8260), which lets a small message pass
// in the middle of a large one. It is on by default.
func WithEnableInterleaving(b bool) AssociationOption {
	return setOption(func(s *settings) { s.interleaving = b })
}

type interleavingSettings struct{ *settings }

// AssociationInterleavingOption sets how streams share the path. They take turns by fragments if
// both ends have I-DATA, and by whole messages otherwise.
type AssociationInterleavingOption func(*interleavingSettings) error

// WithInterleavingOptions applies options for the stream scheduler.
func WithInterleavingOptions(opts ...AssociationInterleavingOption) AssociationOption {
	return option(func(s *settings) error { return applyGroup(opts, &interleavingSettings{s}) })
}

func applyGroup[S any, O ~func(*S) error](options []O, to *S) error {
	for _, o := range options {
		if o == nil {
			continue
		}
		if err := o(to); err != nil {
			return err
		}
	}
	return nil
}

// WithInterleavingRoundRobinScheduler gives each stream one turn a round, whatever its priority.
func WithInterleavingRoundRobinScheduler() AssociationInterleavingOption {
	return func(s *interleavingSettings) error {
		s.roundRobin, s.newScheduler = true, nil
		return nil
	}
}

// WithInterleavingWeightedFairQueueingScheduler shares bytes among streams in proportion to their
// priorities. It is the default.
func WithInterleavingWeightedFairQueueingScheduler() AssociationInterleavingOption {
	return func(s *interleavingSettings) error {
		s.roundRobin, s.newScheduler = false, nil
		return nil
	}
}

// WithInterleavingWeightedFairQueueingWeight gives the streams with this id so many times the share
// of a stream of default priority, until [Stream.SetPriority] changes it.
func WithInterleavingWeightedFairQueueingWeight(streamID uint16, weight uint16) AssociationInterleavingOption {
	return func(s *interleavingSettings) error { return s.setWeight(streamID, weight) }
}

func (s *settings) setWeight(id, weight uint16) error {
	if weight == 0 {
		return optionError("WithInterleavingWeightedFairQueueingWeight", "is zero")
	}
	if s.weights == nil {
		s.weights = map[streamID]uint16{}
	}
	s.weights[streamID(id)], s.newScheduler = weight, nil
	return nil
}

// WithStreamCounts sets how many streams to offer in each direction. The default is 65535 of each.
func WithStreamCounts(outgoing, incoming uint16) AssociationOption {
	return checkedOption("WithStreamCounts", outgoing != 0 && incoming != 0, "is zero",
		func(s *settings) { s.outStreams, s.inStreams = outgoing, incoming })
}

// WithResetMode sets what the peer's reset of a stream means. The default is [ResetModeEOF].
func WithResetMode(mode ResetMode) AssociationOption {
	return checkedOption("WithResetMode", mode <= ResetModeRenumber, "is unknown", func(s *settings) { s.resetMode = mode })
}

// WithReconfigPolicy sets which requests the peer may make. The default allows stream resets and
// added streams, and denies association resets.
func WithReconfigPolicy(policy ReconfigPolicy) AssociationOption {
	return setOption(func(s *settings) { s.policy = policy })
}
