package test

import (
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	"golang.org/x/sys/unix"

	"github.com/smcp-gateway/smcp/internal/testserver"
)

// besieged is the built binary with small limits, in a process that dies if it asks for more than memoryCap.
type besieged struct {
	*gateway
	*testing.T
	honest *agent
}

const memoryCap = 512 << 20

func besiege(t *testing.T, limits string, upstreams ...string) *besieged {
	t.Parallel()
	if upstreams == nil {
		upstreams = []string{atURL(startAs(t, "unruly"))}
	}
	g := newGateway(t, upstream(upstreams...)+"limits: {buffered_size: 32MiB, request_size: 4MiB, response_size: 8MiB, "+limits+"}")
	s := g.run()
	check(t, unix.Prlimit(s.Process.Pid, unix.RLIMIT_DATA, &unix.Rlimit{Cur: memoryCap, Max: memoryCap}, nil))
	t.Cleanup(func() { t.Logf("peak memory: %.0f MB", s.megabytes(t, "VmHWM")) })
	return &besieged{g, t, g.attest("exec-honest")}
}

// stillServes uses a new connection, and a message too large to go uncounted.
func (b *besieged) stillServes() {
	b.Helper()
	post(b.T, b.envelope+"/smcp/v1/invoke", b.honest.sign(toolCall("echo", `{"path":"/allowed/a","text":"`+strings.Repeat("x", 100_000)+`"}`)), "Connection", "close").want(b.T, 200, 0)
}

// hold sends bytes from another loopback address than the honest client's, and then neither sends nor reads.
func (b *besieged) hold(url, sent string) net.Conn {
	conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}).Dial("tcp", strings.Split(url, "/")[2])
	check(b.T, err)
	b.Cleanup(func() { conn.Close() })
	conn.SetDeadline(time.Now().Add(time.Minute))
	io.WriteString(conn, sent)
	return conn
}

func rawPost(path string, length int, body string, headers ...string) string {
	return fmt.Sprintf("POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: %d\r\n%s\r\n%s", path, length, strings.Join(append(headers, ""), "\r\n"), body)
}

func (b *besieged) awaitMetric(series string, holds func(float64) bool) {
	b.Helper()
	testserver.Eventually(b.T, series+" is as expected", func() bool { return holds(b.metric(series)) })
}

func TestSlowSendersMakeWayForOthers(t *testing.T) {
	b := besiege(t, "sockets: 200")
	waiting := make(chan reply, 1)
	go func() { waiting <- b.honest.invoke(toolCall("echo", `{"path":"/allowed/hang"}`)) }()
	b.awaitMetric("smcp_messages_in_flight", func(n float64) bool { return n == 1 })
	for _, sent := range []string{
		"", "POST /smcp/v1/invoke HTTP/1.1\r\nX: " + strings.Repeat("x", 60_000), rawPost("/smcp/v1/invoke", 4_000_000, "{"),
		"GET /smcp/v1/ws HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n",
	} {
		for range 600 {
			b.hold(b.envelope, sent)
		}
		b.stillServes()
		b.awaitMetric("process_open_fds", func(n float64) bool { return n < 250 })
	}
	if len(waiting) > 0 {
		t.Errorf("a call under way lost its connection: %v", <-waiting)
	}
	b.operate("POST", "revoke", `{"level":"agent","target":"exec-honest"}`)
	receive(t, waiting)
}

func TestHalfSentRequestsCannotFillTheMemory(t *testing.T) {
	b := besiege(t, "")
	var held []net.Conn
	for range 200 { // 600 MB, were they all kept
		held = append(held, b.hold(b.envelope, rawPost("/smcp/v1/invoke", 4_000_000, strings.Repeat(" ", 3_000_000))))
	}
	b.awaitMetric(`smcp_decisions_total{code="4002",decision="deny"}`, func(n float64) bool { return n > 180 })
	b.stillServes()
	for _, conn := range held {
		conn.Close()
	}
	b.awaitMetric("smcp_buffered_bytes", func(n float64) bool { return n == 0 })
}

func TestReadersThatNeverReadCannotFillTheMemory(t *testing.T) {
	b := besiege(t, "")
	greedy, large := b.attest("exec-greedy"), toolCall("echo", `{"path":"/allowed/large"}`)
	session := openSession(t, b.mcp)
	for name, ask := range map[string]func() io.Closer{
		"envelope": func() io.Closer {
			wire := greedy.sign(large)
			return b.hold(b.envelope, rawPost("/smcp/v1/invoke", len(wire), wire))
		},
		"plain": func() io.Closer {
			return b.hold(b.mcp, rawPost("/mcp", len(large), large, "Accept: text/event-stream"))
		},
		"websocket": func() io.Closer {
			socket, _, err := websocket.DefaultDialer.Dial("ws"+b.envelope[len("http"):]+"/smcp/v1/ws", nil) //nolint:bodyclose // gorilla's need no closing
			check(t, err)
			socket.WriteMessage(websocket.TextMessage, []byte(greedy.sign(large)))
			return socket
		},
	} {
		var held []io.Closer
		for range 100 { // 600 MB, were they all kept
			done := b.metric(`smcp_stage_duration_seconds_count{stage="upstream"}`)
			held = append(held, ask())
			b.awaitMetric(`smcp_stage_duration_seconds_count{stage="upstream"}`, func(n float64) bool { return n > done })
		}
		if greedy.invoke(large).want(t, 403, 2006, "limits.buffered_size"); t.Failed() {
			t.Fatal(name)
		}
		b.stillServes()
		for _, conn := range held {
			conn.Close()
		}
		b.awaitMetric("smcp_buffered_bytes", func(n float64) bool { return n == 0 })
	}
	// A session keeps what was not delivered, for its client to resume, until it ends.
	conn := b.hold(b.mcp, rawPost("/mcp", len(large), large, "Accept: text/event-stream", "Mcp-Session-Id: "+session.id))
	b.awaitMetric(`smcp_buffered_bytes`, func(n float64) bool { return n > 6_000_000 })
	conn.Close()
	send(t, "DELETE", b.mcp, "", "Mcp-Session-Id", session.id)
	b.awaitMetric("smcp_buffered_bytes", func(n float64) bool { return n == 0 })
	greedy.invoke(large).want(t, 200, 0)
}

func TestFloodsAreCountedAndOthersStillServed(t *testing.T) {
	b := besiege(t, "sessions: 200")
	forger := b.attest("exec-forger")
	forger.token = b.honest.token
	forged := forger.sign(allowedCall)
	flood := func(attempts, code int, attempt func() reply) int64 {
		return race(t, attempts, code, func(i int) reply {
			if i%100 == 0 {
				b.stillServes()
			}
			return attempt()
		})
	}
	attesting := func(workload string) func() reply {
		return func() reply {
			_, r := b.tryAttest(`"requested_scope":"test","workload_id":"` + workload + `"`)
			return r
		}
	}
	if won := flood(3000, 1001, func() reply { return b.invoke(forged) }) + flood(2000, 3000, attesting("stranger")) + flood(2000, 2005, attesting("exec-eager")); won != 198 {
		t.Errorf("%d got through, with 198 sessions left", won)
	}
	_, renewal := b.honest.renew()
	renewal.want(t, 200, 0)
	if records := b.metric("smcp_audit_records_total"); records > 1000 {
		t.Errorf("7,000 attempts left %v records", records)
	}
}

func TestEachLimitIsNamedAndLeavesOthersServed(t *testing.T) {
	b := besiege(t, "calls_per_minute: 50")
	a, paths := b.attest("exec-1"), ""
	for i := range 1025 {
		paths += fmt.Sprintf(`"/allowed/%d",`, i)
	}
	a.invoke(toolCall("echo", `{"paths":[`+paths+`"/allowed"]}`)).want(t, 403, 2007, "limits.combinations")
	a.invoke(toolCall("echo", `{"a":`+strings.Repeat("[", 129)+strings.Repeat("]", 129)+`}`)).want(t, 400, 1000, "128 levels deep (limits.json_depth)")
	a.invoke(toolCall("echo", `{"path":"/allowed/endless"}`)).want(t, 403, 2006, "limits.response_size")
	for want, request := range map[string][2]string{
		"limits.request_size": {b.envelope, rawPost("/smcp/v1/invoke", 5<<20, "")}, "limits.attestation_size": {b.envelope, rawPost("/smcp/v1/attest", 1<<20, "")},
		"at most 65536 bytes": {b.admin, rawPost("/v1/revoke", 70_000, strings.Repeat(" ", 70_000), "Connection: close")},
	} {
		if reply, _ := io.ReadAll(b.hold(request[0], request[1])); !strings.HasPrefix(string(reply), "HTTP/1.1 413") || !strings.Contains(string(reply), want) {
			t.Errorf("got %s, want %s", reply, want)
		}
	}
	if won := race(t, 100, 2005, func(int) reply { return a.invoke(allowedCall) }); won != 48 {
		t.Errorf("with 48 calls left, %d got through", won)
	}
	b.attest("exec-1").invoke(allowedCall).want(t, 429, 2005, "limits.calls_per_minute")
	b.stillServes()
}

func TestOneAgentCannotStarveAnother(t *testing.T) {
	self := strings.Replace(child(), "toolserver", "unruly", 1)
	for key, tool := range map[string][]string{"calls": nil, "connections": nil, "children": {self}} {
		t.Run(key, func(t *testing.T) {
			b := besiege(t, key+": 8", tool...)
			for range 7 { // each with a session and a key of its own
				wire := b.attest("exec-greedy").sign(toolCall("echo", `{"path":"/allowed/hang"}`))
				b.hold(b.envelope, rawPost("/smcp/v1/invoke", len(wire), wire))
			}
			b.awaitMetric(`smcp_decisions_total{code="0",decision="allow"}`, func(n float64) bool { return n == 7 })
			b.attest("exec-greedy").invoke(allowedCall).want(t, 503, 4002, "limits."+key)
			b.stillServes()
		})
	}
}
