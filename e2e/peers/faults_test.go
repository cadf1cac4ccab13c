package peers

// fault is a peer's own bug, which no stack at the other end can wholly make up for. Each place
// where a scenario allows for one names it.
type fault string

const (
	cannotSendEmpty        fault = "it cannot send an empty message"
	ignoresLifetime        fault = "it retransmits a message after its lifetime"
	missesEarlyClose       fault = "its Node.js binding reports no close that comes before the program has the channel"
	reusesRecordNumber     fault = "as a DTLS client it gives its seventh packet the number of its Finished, so that is dropped as a replay"
	neverRepeatsReset      fault = "it never repeats a reset, so one lost packet hangs every later close"
	closeOvertakesMessages fault = "its close overtakes the messages that it has queued"
	performsRepeatedReset  fault = "it performs a repeated reset again, on the channel that now has the id"
	stallsAfterTimeout     fault = "a timeout makes it resend acknowledged data, which then fills its window for good"
)

// byChance reports whether timing decides if the fault strikes, even when the same packets are lost.
// A stall depends on how many packets happen to be behind the lost one.
func (f fault) byChance() bool { return f == stallsAfterTimeout }
