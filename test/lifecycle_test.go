package test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/smcp-gateway/smcp/auditlog"
	"github.com/smcp-gateway/smcp/envelope"
	"github.com/smcp-gateway/smcp/internal/testserver"
	smcp "github.com/smcp-gateway/smcp/sdk/go"
)

func quietTool(t testing.TB) string {
	return upstream(atURL(serveHTTP(t, streamable(statelessOptions))))
}

func (a *agent) life() int64 {
	expires, _ := a.claims().Get("exp").Int()
	issued, _ := a.claims().Get("iat").Int()
	return expires - issued
}

func newClient(t testing.TB, options smcp.Options) *smcp.Client {
	client, err := smcp.New(options)
	check(t, err)
	t.Cleanup(func() { client.Close() })
	return client
}

// callWith returns the code that an allowed call gets, or -1 if there was no answer.
func callWith(t testing.TB, client *smcp.Client) envelope.Code {
	_, err := client.Invoke(t.Context(), []byte(allowedCall))
	if refusal, refused := errors.AsType[*envelope.Error](err); refused {
		return refusal.Code
	} else if err != nil {
		t.Log(err)
		return -1
	}
	return 0
}

func TestRenewalKillsItsPredecessorAndNoCall(t *testing.T) {
	testserver.EachStore(t, func(t *testing.T, location string) {
		arrived, finish := make(chan struct{}), make(chan struct{})
		tool := serveScript(t, on("tools/call", func(x turn) bool {
			arrived <- struct{}{}
			<-finish
			return x.answer(`{"content":[]}`)
		}))
		g := startGateway(t, tool.yaml()+databaseAt(location))
		old, inFlight := g.attest("exec-1"), make(chan reply)
		go func() { inFlight <- old.invoke(allowedCall) }()
		receive(t, arrived)
		winners := make(chan *agent, 8)
		var racing sync.WaitGroup
		for range cap(winners) {
			racing.Go(func() {
				if next, r := old.renew(); r.status == 200 {
					winners <- next
				} else {
					r.want(t, 401, 1005, `"reason":"renewed"`)
				}
			})
		}
		if racing.Wait(); len(winners) != 1 {
			t.Fatalf("%d renewals of one token succeeded", len(winners))
		}
		next := <-winners
		close(finish)
		if receive(t, inFlight).want(t, 200, 0); next.life() != old.life() || next.session == old.session {
			t.Errorf("the claims went from %s to %s", old.claims(), next.claims())
		}
		g.restart()
		old.invoke(rpc("ping", "{}")).want(t, 401, 1005, `"reason":"renewed"`)
		next.invoke(rpc("ping", "{}")).want(t, 200, 0)
		if records := g.records(auditlog.Filter{Event: auditlog.SecurityTokenRefreshed}); len(records) != 1 || records[0].Predecessor != old.session {
			t.Errorf("recorded %+v", records)
		}
	})
}

func databaseAt(location string) string {
	if !strings.HasPrefix(location, "postgres") {
		location = "sqlite:" + location
	}
	return fmt.Sprintf("database: %q\n", location)
}

func TestLifeCycleIsOnlyForSignedRequestsOnTheirOwnRoutes(t *testing.T) {
	g := startGateway(t, quietTool(t))
	a := g.attest("exec-1")
	post(t, g.envelope+"/smcp/v1/renew", a.sign(allowedCall)).want(t, 400, 1000, "smcp/renew")
	post(t, g.envelope+"/smcp/v1/release", a.sign(rpc("smcp/renew", "{}"))).want(t, 400, 1000)
	a.invoke(rpc("smcp/release", "{}")).want(t, 200, -32601)
	openSession(t, g.mcp).post(rpc("smcp/renew", "{}")).want(t, 200, -32601)
	thief := g.attest("exec-2")
	thief.token = a.token
	_, r := thief.renew()
	r.want(t, 401, 1001)
	writeFiles(t, g.dir, "smcp.yaml", "workloads: [{attestor: loopback, contexts: [other]}]\n"+quietTool(t))
	g.restart()
	_, r = a.renew()
	r.want(t, 403, 3003, "any more")
}

func TestReleaseEndsTheSessionItsChildrenAndItsServer(t *testing.T) {
	g := startGateway(t, upstream(child()))
	parent := g.attest("exec-1")
	worker, _ := parent.delegate("worker", "test")
	pid := parent.invoke(toolCall("pid", "{}")).text()
	parent, _ = parent.renew()
	worker.invoke(allowedCall).want(t, 200, 0)
	_, r := parent.manage("release", "{}", nil)
	r.want(t, 200, 0, "released")
	parent.invoke(allowedCall).want(t, 401, 1005)
	worker.invoke(allowedCall).want(t, 401, 1005)
	wantGone(t, pid)
	g.attest("exec-1").invoke(allowedCall).want(t, 200, 0)
	wantGone(t, strings.TrimSpace(runBinary(t, g.dir, 0, "call", "--gateway", g.envelope, "--context", "test", "pid")))
}

func TestClientRenewsUnderLoadWithEvidenceThatIsGoodOnce(t *testing.T) {
	g := startGateway(t, "token_ttl: 5s\nworkloads: [{attestor: launch_token, contexts: [test]}]\n"+quietTool(t))
	_, secret := g.create("launch-tokens", `{"workload_id":"job","contexts":["test"]}`)
	client := newClient(t, smcp.Options{Gateway: g.envelope, Context: "test", Evidence: fixed(secret)})
	worker, err := client.Delegate(t.Context(), smcp.Child{Name: "worker", Context: "test"})
	check(t, err)
	defer worker.Close()
	var done atomic.Bool
	var calling sync.WaitGroup
	for _, c := range []*smcp.Client{client, client, client, worker} {
		calling.Go(func() {
			for ; !done.Load(); time.Sleep(5 * time.Millisecond) {
				if code := callWith(t, c); code != 0 {
					t.Errorf("a call got %d", code)
					return
				}
			}
		})
	}
	renewals := func(n int) func() bool {
		return func() bool {
			time.Sleep(200 * time.Millisecond)
			return len(g.records(auditlog.Filter{Event: auditlog.SecurityTokenRefreshed, Workload: "job"})) >= n
		}
	}
	testserver.Eventually(t, "it has renewed under load", renewals(1))
	done.Store(true)
	calling.Wait()
	testserver.Eventually(t, "it has renewed while idle", renewals(3))
}

func TestDelegationHasACeiling(t *testing.T) {
	g := startGateway(t, `workloads: [{attestor: loopback, contexts: ["*"], scopes: ["*"], task_ids: ["*"]}]`+"\n"+quietTool(t),
		"policies/some.yaml", "capabilities: [{tool_pattern: '*', rate_limit: {calls: 3, per_seconds: 600}}]\ndeny_list: [secret]",
		"policies/few.yaml", "capabilities: [{tool_pattern: count}, {tool_pattern: uid}]")
	root, _ := g.tryAttest(`"workload_id":"root","requested_scope":"some","task_id":"t","scopes":["call:tool:count","call:tool:pid","read:db:*"]`)
	for _, c := range []struct {
		context, member string
		status, code    int
	}{
		{"test", `"ttl":60`, 403, 3004}, {"nonesuch", `"ttl":60`, 403, 3001}, {"few", `"scopes":["call:tool:*"]`, 403, 3004}, {"few", `"scopes":["write:db:a"]`, 403, 3004},
		{"few", `"task_id":"other"`, 403, 3004}, {"few", `"ttl":-1`, 400, 1000},
	} {
		_, r := root.delegate("a", c.context, c.member)
		r.want(t, c.status, c.code)
	}
	worker, _ := root.delegate("a", "few", `"scopes":["read:db:a"]`, `"ttl":"90s"`)
	claims := worker.claims()
	if claims.Get("sub").Text() != "root/a" || claims.Get("task_id").Text() != "t" || worker.life() != 90 ||
		claims.Get("scope").Text() != "read:db:a call:tool:count call:tool:pid" || !strings.Contains(string(claims.Get("delegation_chain")), root.session) {
		t.Errorf("the child's claims are %s", claims)
	}
	if names := worker.invoke(rpc("tools/list", "{}")).names("tools", "name"); strings.Trim(names, "count") != "" {
		t.Errorf("the child sees %q", names)
	}
	worker.invoke(toolCall("uid", "{}")).want(t, 403, 2000)
	for _, a := range []*agent{root, worker, worker} {
		a.invoke(toolCall("count", "{}")).want(t, 200, 0)
	}
	last := root
	for range 5 {
		last, _ = last.delegate("n", "some", `"ttl":86400`)
	}
	last.invoke(toolCall("count", "{}")).want(t, 429, 2005)
	_, r := last.delegate("n", "some")
	r.want(t, 403, 3004, "5 hops")
	time.Sleep(time.Second)
	if renewed, _ := last.renew(); string(renewed.claims().Get("exp")) != string(root.claims().Get("exp")) {
		t.Errorf("a child with the claims %s outlives its root", renewed.claims())
	}
}

// Every context here may spawn every other, so nothing but the check of each call stands in the way.
func TestNoChainOfDelegationsAllowsWhatItsRootIsRefused(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	one := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	var files, contexts []string
	for i := range 12 {
		text := `permit (principal, action == Action::"spawn", resource);`
		for _, effect := range []string{"permit", "permit", "permit", one("permit", "forbid")} {
			text += fmt.Sprintf(`%s (principal, action == Action::"call_tool", resource) when { %s };`, effect, one(
				`resource.name == "a"`, `resource.name like "b*"`, `context has path && context.path like "/x/*"`, `principal.depth > 0`, `principal.depth == 0 && resource.name == "c"`,
				`principal.scopes.contains("read:db:a")`, `principal != Agent::"root"`, `context.args.n > 1`))
		}
		files, contexts = append(files, fmt.Sprintf("policies/c%d.cedar", i), text), append(contexts, "c"+itoa(i))
	}
	tool := answering(t)
	g := startGateway(t, `workloads: [{attestor: loopback, contexts: ["*"], scopes: ["*"]}]`+"\n"+tool.yaml(), files...)
	scopes := func() string {
		return `"scopes":[` + one(``, ``, ``, `"call:tool:*"`, `"call:tool:a","call:tool:b"`, `"read:db:*"`, `"read:db:a"`) + `]`
	}
	allowed, stoppedByAncestor := 0, 0
	for range 60 {
		root, _ := g.tryAttest(fmt.Sprintf(`"workload_id":"root","requested_scope":%q,%s`, one(contexts...), scopes()))
		last := root
		for range 1 + random.IntN(4) {
			if next, r := last.delegate("n", one(contexts...), scopes()); r.code() != 3004 {
				last = next
			}
		}
		for i := 0; i < 8 && last != root; i++ {
			call := toolCall(one("a", "b", "bb", "c"), fmt.Sprintf(`{"path":%q,"n":%d}`, one("/x/1", "/x/2", "/y"), random.IntN(4)))
			if r := last.invoke(call); r.code() == 0 {
				allowed++
				root.invoke(call).want(t, 200, 0)
			} else if strings.Contains(r.String(), "which delegated") {
				stoppedByAncestor++
			}
		}
	}
	if allowed < 40 || stoppedByAncestor < 40 {
		t.Errorf("%d calls were allowed and %d stopped by an ancestor, which shows little", allowed, stoppedByAncestor)
	}
}
