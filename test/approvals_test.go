package test

import (
	"context"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/smcp-gateway/smcp/auditlog"
	"github.com/smcp-gateway/smcp/internal/testserver"
)

// awaitHeld returns the id of the one call of a workload that waits.
func (g *gateway) awaitHeld(workload string) (id string) {
	g.t.Helper()
	testserver.Eventually(g.t, "a call is held", func() bool {
		for held := range g.operate("GET", "approvals", "").Get("items").Elements() {
			if held.Get("workload_id").Text() == workload {
				id = held.Get("id").Text()
			}
		}
		return id != ""
	})
	return id
}

// hold makes a call that waits for approval.
func (a *agent) hold(payload string) (id string, replies chan reply) {
	a.gateway.t.Helper()
	replies, wire := make(chan reply, 1), a.sign(payload)
	go func() { replies <- a.gateway.invoke(wire) }()
	return a.gateway.awaitHeld(a.claims().Get("sub").Text()), replies
}

func (g *gateway) awaitNoneHeld() {
	g.t.Helper()
	testserver.Eventually(g.t, "no call is held", func() bool { return string(g.operate("GET", "approvals", "").Get("items")) == "[]" })
}

var heldCall = toolCall("held", `{"amount":12345678901234567890123,"password":"hunter2"}`)

func TestApprovalCoversThoseBytesOnceOnAnyReplica(t *testing.T) {
	t.Parallel()
	tool, location := answering(t), testserver.PostgresDatabase(t)
	replicas := startReplicas(t, tool.yaml()+databaseAt(location)+"redis: "+testserver.StartRedis(t, "").URL+"\naudit: {encryption_key: "+strings.Repeat("ab", 32)+"}", twoTenantFiles...)
	a, key := replicas[0].attest("exec-1"), replicas[0].addOperator("sam", "superuser")
	wire, replies := a.sign(heldCall), make(chan reply, 1)
	go func() { replies <- replicas[0].invoke(wire) }()
	id := replicas[1].awaitHeld("exec-1")
	replicas[1].operate("GET", "approvals/"+id, "").want(t, 200, 0, `12345678901234567890123,\"password\":\"hunter2`)
	var stored string
	check(t, connectAs(t, location, "postgres").QueryRow(t.Context(), `SELECT body::jsonb ->> 'sealed' FROM resources WHERE kind = 'approval'`).Scan(&stored))
	if !strings.HasPrefix(stored, "A") { // base64 of the mark of encryption, and not of a brace
		t.Errorf("the database holds %s", stored)
	}
	replicas[1].invoke(wire).want(t, 401, 1004)
	replicas[1].operate("POST", "approvals/"+id, `{}`).want(t, 400, 0, "true or false")
	a, _ = a.renew()
	tool.wantCalls(t, 0)

	if won := race(t, 8, 0, func(i int) reply { return replicas[1-i%2].operateAs(key, "POST", "approvals/"+id, `{"approve":true}`) }); won != 1 {
		t.Errorf("%d decisions were taken", won)
	}
	receive(t, replies).want(t, 200, 0)
	if calls := tool.got("tools/call"); len(calls) != 1 || !strings.Contains(heldCall, string(calls[0].Params)) {
		t.Errorf("the tool got %v", calls)
	}
	again, replies := a.hold(heldCall)
	replicas[1].operate("POST", "approvals/"+again, `{"approve":false,"reason":"too much"}`).want(t, 200, 0)
	receive(t, replies).want(t, 403, 2009, "too much")
	tool.wantCalls(t, 1)

	replicas[0].load()
	var story []string
	for _, record := range replicas[0].records(auditlog.Filter{Tool: "held"}) {
		if record.Approval == id {
			story = append(story, string(record.Event)+" "+record.Actor)
		}
	}
	if got := strings.Join(story, ","); len(story) != 3 || story[0] != "ApprovalRequested " || !strings.Contains(got, "ApprovalDecided operator:sam") || !strings.Contains(got, "ToolCallAuthorized operator:sam") {
		t.Errorf("the log tells %q", story)
	}
}

func TestHeldCallIsCheckedAgainAndEndsWithItsClient(t *testing.T) {
	t.Parallel()
	tool := answering(t)
	g := startGateway(t, tool.yaml()+"limits: {approvals: 1}", twoTenantFiles...)
	approve := func(id string) reply { return g.operate("POST", "approvals/"+id, `{"approve":true}`) }

	id, replies := g.attest("exec-1").hold(heldCall)
	g.attest("exec-2").invoke(heldCall).want(t, 503, 4002, "limits.approvals")
	g.attest("exec-2").invoke(toolCall("held", `{"a":"`+strings.Repeat("x", 300_000)+`"}`)).want(t, 403, 2009, "too large")
	g.operate("POST", "revoke", `{"level":"agent","target":"exec-1"}`)
	receive(t, replies).want(t, 401, 1005)
	approve(id).want(t, 404, 0, "no call")

	s := openSession(t, g.mcp)
	for _, leave := range []func(*stream){
		func(waiting *stream) { waiting.close() },
		func(*stream) { s.post(`{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":1}}`) },
	} {
		waiting := s.stream("POST", rpc("tools/call", `{"name":"held","_meta":{"progressToken":"p"}}`))
		waiting.next().want(t, 200, 0, "waiting for an operator")
		id = g.awaitHeld("local-agent")
		leave(waiting)
		g.awaitNoneHeld()
		approve(id).want(t, 404, 0)
	}

	id, replies = g.attest("exec-3").hold(heldCall)
	writeFiles(t, g.dir, "policies/test.cedar", heldPolicy+`forbid (principal == Agent::"exec-3", action, resource);`)
	testserver.Eventually(t, "the edit is loaded", func() bool { return len(g.records(auditlog.Filter{Event: auditlog.PoliciesLoaded})) == 2 })
	approve(id).want(t, 200, 0)
	receive(t, replies).want(t, 403, 2001)

	_, replies = g.attest("exec-4").hold(heldCall)
	g.stop()
	receive(t, replies).want(t, 503, 4002, "shutting down")

	g.env["SMCP_LIMITS_APPROVAL_WAIT"] = "300ms"
	g.start().attest("exec-4").invoke(heldCall).want(t, 403, 2009, "limits.approval_wait")
	tool.wantCalls(t, 0)
}

func TestTokenThatExpiresWhileItsCallIsHeldIsRefused(t *testing.T) {
	t.Parallel()
	g := startGateway(t, answering(t).yaml()+"token_ttl: 4s", twoTenantFiles...)
	a := g.attest("exec-1")
	id, replies := a.hold(heldCall)
	testserver.Eventually(t, "the token expires", func() bool { return a.invoke(rpc("ping", "{}")).code() == 1002 })
	g.operate("POST", "approvals/"+id, `{"approve":true}`).want(t, 200, 0)
	receive(t, replies).want(t, 401, 1002)
}

func TestStockClientSeesProgressUntilTheCommandApproves(t *testing.T) {
	t.Parallel()
	g := newGateway(t, upstream(child()), "policies/test.cedar", `@approval("required") permit (principal, action, resource);`)
	delete(g.env, "SMCP_ADMIN_KEY")
	g.start()
	progress, results := make(chan string, 100), make(chan *mcp.CallToolResult, 1)
	c := connectClient(t, &mcp.StreamableClientTransport{Endpoint: g.mcp}, "", &mcp.ClientOptions{
		ProgressNotificationHandler: func(_ context.Context, request *mcp.ProgressNotificationClientRequest) {
			progress <- request.Params.Message
		},
	})
	go func() {
		result, _ := c.CallTool(t.Context(), &mcp.CallToolParams{Name: "echo", Arguments: map[string]any{"path": "/a\x1b[2J"}, Meta: mcp.Meta{"progressToken": 1}})
		results <- result
	}()
	_, id, _ := strings.Cut(strings.TrimSuffix(receive(t, progress), ")"), "(")
	testserver.Eventually(t, "it is listed", func() bool {
		return strings.Contains(runBinary(t, g.dir, 0, "approve", "--admin", g.admin), `/a\u001b[2J`)
	})
	wantLines(t, runBinary(t, g.dir, 0, "approve", "--admin", g.admin, id), `approved "echo" for local-agent`)
	if result := receive(t, results); result == nil || result.IsError {
		t.Errorf("got %+v", result)
	}
}
