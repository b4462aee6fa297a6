package upstream

import (
	"cmp"
	"io"

	"github.com/smcp-gateway/smcp/envelope"
	"github.com/smcp-gateway/smcp/internal/fair"
)

var errNoRoom = envelope.StateUnavailable.Errorf("the gateway has no room for the reply just now (limits.buffered_size); the call may have taken effect")

// meter counts the message that is being read against the gateway's bound on buffered bytes.
type meter struct {
	in    io.Reader
	lease fair.Lease
	read  int64
}

// meter takes the exchange that the bytes are for, or nil if that is not known.
func (s *session) meter(in io.Reader, e *exchange) *meter {
	holder := s.link.holder
	if e != nil {
		holder = cmp.Or(e.Holder, holder)
	}
	return &meter{in: in, lease: s.server.options.Buffered.Lease(holder)}
}

func (m *meter) Read(data []byte) (int, error) {
	n, err := m.in.Read(data)
	if m.read += int64(n); !m.lease.Resize(m.read - fair.FreeBytes) {
		return 0, errNoRoom
	}
	return n, err
}

// reset is called when a message has been handed on, and when reading ends.
func (m *meter) reset() {
	m.read = 0
	m.lease.Release()
}
