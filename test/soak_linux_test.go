package test

import (
	"flag"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"github.com/smcp-gateway/smcp/internal/testserver"
)

var soak = flag.Duration("soak", 2*time.Second, "how long sessions come and go; from 5m on, the heap is judged too")

// visit is one agent's whole life, in one of the ways in which it can end.
func visit(t *testing.T, g *gateway, n int) {
	a := g.attest(fmt.Sprintf("exec-%d", n))
	a.invoke(allowedCall).want(t, 200, 0)
	a.invoke(toolCall("secret", "{}")).want(t, 403, 2000)
	switch n % 6 {
	case 0: // it just goes away
	case 1:
		worker, _ := a.delegate("worker", "test")
		worker.invoke(allowedCall).want(t, 200, 0)
		renewed, _ := a.renew()
		_, released := renewed.manage("release", "{}", nil)
		released.want(t, 200, 0)
	case 2:
		socket, _, err := websocket.DefaultDialer.Dial("ws"+g.envelope[len("http"):]+"/smcp/v1/ws", nil) //nolint:bodyclose // gorilla's need no closing
		check(t, err)
		defer socket.Close()
		socket.WriteMessage(websocket.TextMessage, []byte(a.sign(allowedCall)))
		socket.ReadMessage()
	case 3, 4:
		s := openSession(t, g.mcp)
		listening := s.stream(http.MethodGet, "")
		s.post(allowedCall).want(t, 200, 0)
		if listening.close(); n%6 == 3 {
			send(t, http.MethodDelete, g.mcp, "", "Mcp-Session-Id", s.id)
		}
	case 5:
		if n%60 == 5 { // a child of its own
			g.invoke(a.signAt(time.Now(), "child", allowedCall)).want(t, 200, 0)
		}
	}
}

func TestSessionsComingAndGoingLeaveNothingBehind(t *testing.T) {
	t.Parallel()
	g := newGateway(t, fmt.Sprintf("upstreams: [{name: web, %s}, {name: child, prefix: child_, %s}]\n", atURL(startAs(t, "instant")), child())+
		databaseAt(testserver.PostgresDatabase(t))+"redis: "+testserver.StartRedis(t, "").URL+"\ntoken_ttl: 30s\nlimits: {session_idle: 3s}")
	s := g.run()
	settled := func() (goroutines, descriptors float64) {
		web.CloseIdleConnections()
		return g.metric("go_goroutines"), g.metric("process_open_fds")
	}
	idleGoroutines, idleDescriptors := settled()

	var visits atomic.Int64
	var visitors sync.WaitGroup
	end := time.Now().Add(*soak)
	for range 4 {
		visitors.Go(func() {
			for pace := time.Tick(100 * time.Millisecond); time.Now().Before(end) && !t.Failed(); <-pace {
				visit(t, g, int(visits.Add(1)))
			}
		})
	}
	var heaps []float64 // the collector's goal, which follows the live heap and not the garbage
	for time.Until(end) > 10*time.Second && !t.Failed() {
		time.Sleep(10 * time.Second)
		if heaps = append(heaps, g.metric("go_memstats_next_gc_bytes")/1e6); len(heaps)%6 == 0 {
			t.Logf("minute %d: %v goroutines, %v descriptors, heap goal %.1f MB, resident %.0f MB", len(heaps)/6, g.metric("go_goroutines"), g.metric("process_open_fds"), heaps[len(heaps)-1], s.megabytes(t, "VmRSS"))
		}
	}
	visitors.Wait()

	// The pools of connections to the stores may have grown, up to their bounds.
	testserver.Eventually(t, fmt.Sprintf("it is back near %v goroutines and %v descriptors", idleGoroutines, idleDescriptors), func() bool {
		goroutines, descriptors := settled()
		return g.metric("smcp_connections") == 0 && goroutines <= idleGoroutines+4 && descriptors <= idleDescriptors+16
	})
	goroutines, descriptors := settled()
	t.Logf("%d visits; goroutines %v to %v, descriptors %v to %v", visits.Load(), idleGoroutines, goroutines, idleDescriptors, descriptors)
	if *soak >= 5*time.Minute { // what is kept for a minute or two has levelled off by the third
		if early, late := slices.Max(heaps[12:24]), slices.Max(heaps[len(heaps)-12:]); late > 1.05*early {
			t.Errorf("the heap goal grew from %.1f to %.1f MB", early, late)
		}
	}
}
