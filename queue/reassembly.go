package queue

// Fragment is part or all of a message.
type Fragment struct {
	Data []byte
	// MID is the message's number. Unordered fragments that are numbered by TSN have zero.
	MID MID
	// Position is the fragment's sequence number, or its TSN.
	Position uint32
	// Label is kept with the message; only a first fragment's counts.
	Label                   uint32
	Unordered, Begins, Ends bool
}

// Reassembler turns the fragments of an association into messages, each in its stream's order,
// and counts the memory that they take until they are read.
type Reassembler struct {
	// Interleaved says that positions count within a message (RFC 8260), and are not TSNs.
	Interleaved bool

	// Runs by the fragment that they need after their end, and before their start. The run that
	// grew last stays out of the first map, so that fragments in order never touch it.
	needsAfter, needsBefore map[edge]*run
	growing                 *run

	partial, waiting, ready int
}

// Partial returns the cost of the incomplete messages.
func (r *Reassembler) Partial() int { return r.partial }

// Waiting returns the cost of the whole messages that are ahead of their turn.
func (r *Reassembler) Waiting() int { return r.waiting }

// Ready returns the cost of the messages that can be read.
func (r *Reassembler) Ready() int { return r.ready }

// Take removes the message that Peek returned.
func (r *Reassembler) Take(in *Inbox) {
	b := in.ready.head
	if !b.Meta.packed {
		r.ready -= in.ready.Pop().Meta.cost
		return
	}
	size := len(firstRecord(b))
	r.ready -= Cost(size - recordHeaderSize)
	if b.Meta.size += size; b.Meta.size == len(b.Data) {
		in.ready.Pop()
	}
}

// Add copies a fragment in. An ordered one must not be before in.Next. noneBefore says that every
// earlier TSN has arrived or been given up, so that a fragment without its predecessor is useless.
func (r *Reassembler) Add(in *Inbox, f *Fragment, noneBefore bool) {
	if f.Begins && f.Ends && (f.Unordered || f.MID == in.Next) {
		if in.pack(f) {
			r.ready += Cost(len(f.Data))
		} else {
			r.deliver(in, newPiece(f), len(f.Data), Cost(len(f.Data)))
		}
		if !f.Unordered {
			in.Next++
			r.releaseOrdered(in)
		}
		return
	}

	b := newPiece(f)
	joined := r.join(&run{
		inbox: in, head: b, tail: b, size: len(f.Data), cost: Cost(len(f.Data)), mid: f.MID,
		from: f.Position, to: f.Position, unordered: f.Unordered, begins: f.Begins, ends: f.Ends,
	})
	switch {
	case joined.whole():
		r.partial -= joined.cost + runCost
		r.waiting += joined.cost + runCost
		if f.Unordered {
			r.retire(joined)
		} else {
			r.releaseOrdered(in)
		}
	case noneBefore && !r.Interleaved && !joined.begins:
		r.retire(joined)
	}
}

func newPiece(f *Fragment) *Buffer[piece] {
	b := pieces.Copy(f.Data)
	b.Meta.label = f.Label
	return b
}

// join merges a new fragment with its neighbours, and returns the run that holds it.
func (r *Reassembler) join(fresh *run) *run {
	r.partial += fresh.cost
	left, right := r.neighbours(fresh)
	if left != nil {
		r.unindexEnd(left)
		left.append(fresh)
	} else {
		left, _ = runs.Get().(*run)
		*left = *fresh
		left.enter()
		r.partial += runCost
		if !left.begins {
			r.needsBefore = indexed(r.needsBefore, r.edge(left, left.from-1), left)
		}
	}
	if right != nil {
		r.unindex(right)
		right.leave()
		left.append(right)
		right.recycle()
		r.partial -= runCost
	}
	if !left.ends {
		if last := r.growing; last != nil {
			r.needsAfter = indexed(r.needsAfter, r.edge(last, last.to+1), last)
		}
		r.growing = left
	}
	return left
}

func (r *Reassembler) neighbours(fresh *run) (left, right *run) {
	if !fresh.begins {
		if left = r.growing; left == nil || left.to+1 != fresh.from || !left.sameMessage(fresh) {
			left = r.needsAfter[r.edge(fresh, fresh.from)]
		}
	}
	if !fresh.ends && len(r.needsBefore) > 0 {
		right = r.needsBefore[r.edge(fresh, fresh.to)]
	}
	if !fresh.sameMessage(left) {
		left = nil
	}
	if !fresh.sameMessage(right) || right == left {
		right = nil
	}
	return left, right
}

func (r *run) sameMessage(other *run) bool {
	return other != nil && r.inbox == other.inbox && r.mid == other.mid && r.unordered == other.unordered
}

func (r *run) append(next *run) {
	r.tail.Meta.rest, r.tail = next.head, next.tail
	r.to, r.ends = next.to, next.ends
	r.size += next.size
	r.cost += next.cost
}

func (r *Reassembler) edge(of *run, position uint32) edge {
	if !r.Interleaved {
		return edge{position: position}
	}
	return edge{inbox: of.inbox, mid: of.mid, position: position, unordered: of.unordered}
}

func indexed(index map[edge]*run, at edge, r *run) map[edge]*run {
	if index == nil {
		index = map[edge]*run{}
	}
	index[at] = r
	return index
}

func (r *Reassembler) unindexEnd(of *run) {
	if r.growing == of {
		r.growing = nil
	} else if at := r.edge(of, of.to+1); !of.ends && r.needsAfter[at] == of {
		delete(r.needsAfter, at)
	}
}

func (r *Reassembler) unindex(of *run) {
	r.unindexEnd(of)
	if at := r.edge(of, of.from-1); !of.begins && r.needsBefore[at] == of {
		delete(r.needsBefore, at)
	}
}

// retire delivers a run if it is a whole message, and drops it otherwise.
func (r *Reassembler) retire(of *run) {
	if of.whole() {
		r.deliver(of.inbox, of.head, of.size, of.cost)
		of.head = nil
	}
	r.discard(of)
}

func (r *Reassembler) discard(of *run) {
	of.leave()
	if of.whole() {
		r.waiting -= of.cost + runCost
	} else {
		r.unindex(of)
		r.partial -= of.cost + runCost
	}
	release(of.head)
	of.recycle()
}

func (r *Reassembler) deliver(in *Inbox, head *Buffer[piece], size, cost int) {
	head.Meta.size, head.Meta.cost = size, cost
	in.ready.Push(head)
	r.ready += cost
}

// releaseOrdered delivers the messages whose turn has come or has been skipped.
func (r *Reassembler) releaseOrdered(in *Inbox) {
	for in.pending != nil && len(in.pending[0]) > 0 {
		oldest := in.pending[0][0]
		if oldest.mid == in.Next && oldest.whole() {
			in.Next++
		} else if !oldest.mid.Before(in.Next) {
			return
		}
		r.retire(oldest)
	}
}

// SkipMessages gives up on a stream's ordered or unordered messages up to last. Those that are
// whole are delivered (RFC 3758 §3.6, RFC 8260 §2.3.1).
func (r *Reassembler) SkipMessages(in *Inbox, unordered bool, last MID) {
	if !unordered {
		if !last.Before(in.Next) {
			in.Next = last + 1
			r.releaseOrdered(in)
		}
		return
	}
	for in.pending != nil && len(in.pending[1]) > 0 && !last.Before(in.pending[1][0].mid) {
		r.retire(in.pending[1][0])
	}
}

// SkipTSNs drops the fragments that needed a TSN from first to last, which will never come.
func (r *Reassembler) SkipTSNs(first, last TSN) {
	if r.Interleaved {
		return
	}
	if r.growing != nil && r.growing.to+1 == uint32(first) {
		r.retire(r.growing)
	}
	if before := r.needsAfter[edge{position: uint32(first)}]; before != nil {
		r.retire(before)
	}
	if after := r.needsBefore[edge{position: uint32(last)}]; after != nil {
		r.retire(after)
	}
}

// Flush ends a stream's numbering: whole messages are delivered in order, and the rest dropped.
func (r *Reassembler) Flush(in *Inbox) { r.drain(in, r.retire) }

// Abandon drops all of a stream that cannot be read yet.
func (r *Reassembler) Abandon(in *Inbox) { r.drain(in, r.discard) }

func (r *Reassembler) drain(in *Inbox, remove func(*run)) {
	if in.pending == nil {
		return
	}
	for i := range in.pending {
		for len(in.pending[i]) > 0 {
			remove(in.pending[i][0])
		}
	}
	in.pending = nil
}

// Trim gives back the memory that only incomplete messages need.
func (r *Reassembler) Trim() {
	if r.partial == 0 {
		r.needsAfter, r.needsBefore = nil, nil
	}
}
