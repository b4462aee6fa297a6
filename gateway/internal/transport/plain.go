package transport

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/smcp-gateway/smcp/internal/peer"

	"github.com/gorilla/websocket"

	"github.com/smcp-gateway/smcp/attest"
	"github.com/smcp-gateway/smcp/envelope"
	"github.com/smcp-gateway/smcp/internal/jsonrpc"
	"github.com/smcp-gateway/smcp/internal/mcp"
	"github.com/smcp-gateway/smcp/internal/signer"
)

const maxBatch = 128

// Identify returns the signer that acts for a request's sender and the upstreams that it can see, or an *envelope.Error.
// The same sender gets the same signer, which is how a session knows its owner.
type Identify func(r *http.Request, caller attest.Caller) (_ *signer.Signer, upstreams []string, _ error)

// plain serves stock MCP clients, by signing for them.
type plain struct {
	*Front
	identify Identify
	sessions registry[*session]
	oldSSE   registry[*oldSession]
}

// client is a stock client as one request shows it.
type client struct {
	front  *Front
	caller attest.Caller
	scope
}

// scope is what an MCP session belongs to. Server is "" for all upstreams together.
type scope struct {
	signer *signer.Signer
	server string
}

// Plain serves the port for stock MCP clients.
func (f *Front) Plain(identify Identify) http.Handler {
	p := &plain{Front: f, identify: identify}
	mux := http.NewServeMux()
	for _, suffix := range []string{"", "/{$}", "/{server}", "/{server}/{$}"} {
		mux.Handle("POST /mcp"+suffix, p.identified(p.post))
		mux.Handle("GET /mcp"+suffix, p.identified(p.get))
		mux.Handle("DELETE /mcp"+suffix, p.identified(p.delete))
		mux.Handle("GET /sse"+suffix, p.identified(p.openOldSSE))
		mux.Handle("POST /messages"+suffix, p.identified(p.postOldSSE))
	}
	mux.HandleFunc("GET "+metadataPath, p.resourceMetadata)
	mux.HandleFunc("GET "+metadataPath+"/", p.resourceMetadata)
	mux.HandleFunc("/{$}", func(w http.ResponseWriter, _ *http.Request) {
		writeFault(w, http.StatusNotFound, "MCP is served at /mcp")
	})
	return f.guarded(mux, func(w http.ResponseWriter, _ *http.Request, problem string) {
		writeFault(w, http.StatusForbidden, problem)
	})
}

func (p *plain) identified(serve func(http.ResponseWriter, *http.Request, client)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c := client{front: p.Front, caller: peer.Of(r), scope: scope{server: r.PathValue("server")}}
		var upstreams []string
		var err error
		switch c.signer, upstreams, err = p.identify(r, c.caller); {
		case err != nil:
			p.challenge(w, r, err)
			writeRefusal(w, nil, err)
		case c.server != "" && !slices.Contains(upstreams, c.server):
			writeFault(w, http.StatusNotFound, "the gateway has no upstream of that name; it has "+strings.Join(upstreams, ", "))
		default:
			peer.Keep(r, r.Method == http.MethodGet) // a stream; any other is kept once its body is in
			serve(w, r, c)
		}
	})
}

// writeFault answers a request that is wrong as HTTP, whatever its body says.
func writeFault(w http.ResponseWriter, status int, problem string) {
	writeJSON(w, status, jsonrpc.Errorf(jsonrpc.CodeInvalidRequest, "%s", problem).Response(nil).Raw)
}

func writeRefusal(w http.ResponseWriter, payload []byte, err error) {
	status := http.StatusBadRequest
	if refusal, isRefusal := errors.AsType[*envelope.Error](err); isRefusal {
		status = refusal.HTTPStatus
	}
	writeJSON(w, status, mcp.Refusal(payload, err).Raw)
}

// parse is as strict as the door, so that what the transport reads of a message is what the door will.
func (c client) parse(payload []byte) (jsonrpc.Value, error) {
	value, err := jsonrpc.Parse(payload, c.front.options.MaxDepth)
	if err != nil {
		err = envelope.InvalidEnvelope.Errorf("%v", err)
		c.front.door.Reject(c.caller, err)
	}
	return value, err
}

// pass makes a plain message into an envelope and takes it through the door. A refusal becomes the reply.
func (c client) pass(ctx context.Context, payload jsonrpc.Value, in Inbound) (outcome Outcome) {
	in.Caller, in.GatewaySigned, in.TraceParent = c.caller, true, in.Header.Get("Traceparent")
	for range 2 {
		signed, err := c.signer.Sign(ctx, c.server, payload)
		if err != nil {
			outcome = Outcome{Err: err}
			break
		}
		in.Envelope = signed.Bytes()
		if outcome = c.front.door.Pass(ctx, &in); outcome.Verified || !c.signer.Refused(signed.Token, outcome.Err) {
			break
		}
	}
	if outcome.Err != nil {
		outcome.Reply = mcp.Refusal(payload, outcome.Err)
	}
	return outcome
}

// passBatch takes each element through the door on its own, in order, and returns the replies.
func (c client) passBatch(ctx context.Context, batch jsonrpc.Value, in Inbound) (replies []jsonrpc.Value, err error) {
	var elements []jsonrpc.Value
	for element := range batch.Elements() {
		if elements = append(elements, element); len(elements) > maxBatch || element.Get("method").Text() == mcp.Initialize {
			return nil, jsonrpc.Errorf(jsonrpc.CodeInvalidRequest, "a batch can hold at most %d messages, and no initialize", maxBatch)
		}
	}
	if elements == nil {
		return nil, jsonrpc.Errorf(jsonrpc.CodeInvalidRequest, "the batch is empty")
	}
	replies = make([]jsonrpc.Value, len(elements))
	var passing sync.WaitGroup
	for i, element := range elements {
		begun, one := make(chan struct{}), in
		one.Begun = sync.OnceFunc(func() { close(begun) })
		passing.Go(func() {
			defer one.Begun()
			outcome := c.pass(ctx, element, one)
			if isNotification := element.Get("method") != nil && element.Get("id") == nil; outcome.Reply != nil && !outcome.Cancelled && !isNotification {
				replies[i] = outcome.Reply.Raw
			}
		})
		<-begun
	}
	if in.Begun != nil {
		in.Begun()
	}
	passing.Wait()
	return slices.DeleteFunc(replies, func(reply jsonrpc.Value) bool { return reply == nil }), nil
}

// connectDuplex opens a connection whose replies all go on one stream.
func (c client) connectDuplex() (*duplex, *plainStream, error) {
	stream := c.newStream("")
	connection, err := c.front.door.Connect(c.caller, stream)
	reply := func(message jsonrpc.Value) { stream.pushReply(message.OneLine(), "") }
	return &duplex{connection: connection, outbox: &stream.outbox,
		refuse: func(err error) { reply(mcp.Refusal(nil, err).Raw) },
		handle: func(ctx context.Context, frame []byte, begun func()) {
			in := Inbound{Connection: connection, Stream: stream, Begun: begun}
			value, err := c.parse(frame)
			var replies []jsonrpc.Value
			if value.IsArray() {
				if replies, err = c.passBatch(ctx, value, in); len(replies) > 0 {
					reply(jsonrpc.Array(replies))
				}
			} else if err == nil {
				// JSON-RPC answers no notification, not even a refused one.
				if outcome := c.pass(ctx, value, in); outcome.Reply != nil && !outcome.Cancelled && (value.Get("id") != nil || value.Get("method") == nil) {
					stream.pushReply(outcome.Reply.Raw.OneLine(), outcome.Holder)
				}
			}
			if err != nil {
				reply(mcp.Refusal(frame, err).Raw)
			}
		},
	}, stream, err
}

func (p *plain) get(w http.ResponseWriter, r *http.Request, c client) {
	if !websocket.IsWebSocketUpgrade(r) {
		p.listen(w, r, c)
	} else if d, _, err := c.connectDuplex(); err != nil {
		writeRefusal(w, nil, err)
	} else {
		p.serveSocket(w, r, d)
	}
}

// readMessage returns nil once it has answered the request itself.
func (p *plain) readMessage(w http.ResponseWriter, r *http.Request, c client) *body {
	if mcp.MediaType(r.Header) != "application/json" {
		writeFault(w, http.StatusUnsupportedMediaType, "the Content-Type must be application/json")
		return nil
	}
	b, err := p.readRequest(w, r, p.requestLimit())
	if err != nil {
		p.door.Reject(c.caller, err)
		writeRefusal(w, nil, err)
	}
	return b
}
