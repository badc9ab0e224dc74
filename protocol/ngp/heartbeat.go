package ngp

// Heartbeats returns a channel that gets a value for each heartbeat of the client. One that
// comes before the last has been taken is dropped. Not every client sends them.
func (c *Call) Heartbeats() <-chan struct{} {
	if c.session == nil {
		return nil
	}
	return c.session.beats
}

func (s *session) noteHeartbeat() {
	s.heartbeat = true
	s.stdin.perChunk.Store(true)
	select {
	case s.beats <- struct{}{}:
	default:
	}
}
