package test

import (
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/smcp-gateway/smcp/auditlog"
	"github.com/smcp-gateway/smcp/internal/testserver"
)

func fixed(evidence string) func(context.Context) (string, error) {
	return func(context.Context) (string, error) { return evidence, nil }
}

func (g *gateway) present(evidence string, members ...string) (*agent, reply) {
	return g.prove(strings.Join(append(members, fmt.Sprintf(`"evidence":%q,"requested_scope":"test"`, evidence)), ","))
}

// admits checks how an attestation came out, and that a session which it gave works.
func admits(t testing.TB, code int, text ...string) func(*agent, reply) *agent {
	return func(a *agent, r reply) *agent {
		t.Helper()
		if r.code() != code || len(text) > 0 && !strings.Contains(string(r.Value), text[0]) {
			t.Fatalf("got %v, want %d %q", r, code, text)
		} else if code == 0 {
			a.invoke(allowedCall).want(t, 200, 0)
		}
		return a
	}
}

func TestChallengeIsGoodOnceAndForItsKey(t *testing.T) {
	g := startGateway(t, "workloads: [{attestor: loopback, contexts: [test], require_challenge: true}]\n"+quietTool(t))
	const asked = `"workload_id":"a","requested_scope":"test"`
	admits(t, 3002, "challenge")(g.tryAttest(asked))
	public, key, _ := ed25519.GenerateKey(nil)
	signed := func(nonce string) string {
		return fmt.Sprintf(`"nonce":%q,"signature":%q,%s`, nonce, base64.StdEncoding.EncodeToString(ed25519.Sign(key, []byte(nonce))), asked)
	}
	send := func(members string) reply {
		return post(t, g.envelope+"/v1/smcp/attest", fmt.Sprintf(`{"public_key":%q,%s}`, base64.StdEncoding.EncodeToString(public), members))
	}
	proof := signed(g.challenge())
	admits(t, 3002, "not made by")(g.tryAttest(proof))
	send(signed(strings.Repeat("ab", 32))).want(t, 401, 3002)
	send(signed("abc")).want(t, 400, 1000, "nonce")
	send(proof).want(t, 200, 0)
	send(proof).want(t, 401, 3002, "used already")
}

func TestRegisteredExecutionBelongsToOneKeyAtATime(t *testing.T) {
	testserver.EachStore(t, func(t *testing.T, location string) {
		g := startGateway(t, "token_ttl: 5s\nworkloads: [{attestor: registered, contexts: ['*'], tenant: acme}]\n"+quietTool(t)+databaseAt(location), "policies/other.yaml", "capabilities: []")
		const asked = `"workload_id":"exec-1","requested_scope":"test"`
		admits(t, 3000)(g.tryAttest(asked))
		g.create("workloads", `{"workload_id":"exec-1","contexts":["test"],"tenant":"acme","task_id":"t"}`)
		g.operate("POST", "workloads", `{"workload_id":"exec-1","tenant":"acme"}`).want(t, 409, 0)
		admits(t, 3003)(g.tryAttest(`"workload_id":"exec-1","requested_scope":"other"`))
		holder := admits(t, 0)(g.tryAttest(asked))
		if claims := holder.claims(); claims.Get("tenant").Text() != "acme" || claims.Get("task_id").Text() != "t" {
			t.Errorf("the claims are %s", claims)
		}
		admits(t, 3002, "another key")(g.tryAttest(asked))
		holder.manage("release", "{}", nil)
		admits(t, 0)(g.tryAttest(asked))
		g.operate("POST", "panic", "")
		g.operate("DELETE", "panic", "")
		holder = admits(t, 0)(g.tryAttest(asked))
		var next *agent
		testserver.Eventually(t, "the execution is free again", func() bool {
			time.Sleep(100 * time.Millisecond)
			next, _ = g.tryAttest(asked)
			return next.token != ""
		})
		holder.invoke(allowedCall).want(t, 401, 1002)
		g.operate("DELETE", "workloads/exec-1", "").want(t, 204, 0)
		next.invoke(allowedCall).want(t, 401, 1005)
		admits(t, 3000)(g.tryAttest(asked))
	})
}

func TestLaunchTokenIsSpentOnlyByARequestWithinItsCeiling(t *testing.T) {
	testserver.EachStore(t, func(t *testing.T, location string) {
		g := startGateway(t, "workloads: [{attestor: launch_token, contexts: ['*']}]\n"+quietTool(t)+databaseAt(location), "policies/other.yaml", "capabilities: []")
		_, secret := g.create("launch-tokens", `{"workload_id":"job","contexts":["test"],"scopes":["call:tool:echo"],"max_life":"10m"}`)
		admits(t, 3002, "challenge")(g.tryAttest(fmt.Sprintf(`"evidence":%q,"requested_scope":"test"`, secret)))
		admits(t, 3002)(g.present(secret + "0"))
		admits(t, 3003)(g.prove(fmt.Sprintf(`"evidence":%q,"requested_scope":"other"`, secret)))
		admits(t, 3003)(g.present(secret, `"scopes":["call:tool:*"]`))
		admits(t, 3003)(g.present(secret, `"workload_id":"boss"`))
		var winner atomic.Pointer[agent]
		var racing sync.WaitGroup
		for range 8 {
			racing.Go(func() {
				if a, r := g.present(secret); r.code() != 3002 && winner.Swap(a) != nil {
					t.Error("the token was used twice")
				}
			})
		}
		racing.Wait()
		a, _ := winner.Load().renew()
		a.invoke(allowedCall).want(t, 200, 0)
		if a.invoke(toolCall("count", "{}")).want(t, 403, 2000); a.life() > 600 {
			t.Errorf("the session lasts %d s", a.life())
		}
	})
}

func TestAppMintsWithinItsOwnCeiling(t *testing.T) {
	g := startGateway(t, "workloads: [{attestor: launch_token, contexts: ['*'], tenant: acme}]\n"+quietTool(t), "policies/other.yaml", "capabilities: []")
	id, secret := g.create("apps", `{"workload_id":"job-*","tenant":"acme","contexts":["test"],"scopes":["call:tool:echo"],"max_life":600}`)
	mint := func(body string) reply {
		return post(t, g.admin+"/v1/launch-tokens", body, "Authorization", "Bearer "+secret)
	}
	for _, excess := range []string{`"contexts":["other"]`, `"scopes":["call:tool:count"]`, `"max_life":601`, `"max_uses":2`, `"tenant":"default"`, `"task_id":"t"`} {
		mint(`{"workload_id":"job-1",`+excess+`}`).want(t, 403, 0)
	}
	mint(`{"workload_id":"boss"}`).want(t, 403, 0)
	post(t, g.admin+"/v1/panic", "", "X-Admin-Key", secret).want(t, 403, 0)
	admits(t, 3000)(g.present(secret))
	a := admits(t, 0)(g.present(mint(`{"workload_id":"job-1"}`).Get("secret").Text()))
	if claims := a.claims(); claims.Get("tenant").Text() != "acme" || claims.Get("scope").Text() != "call:tool:echo" || a.life() > 600 {
		t.Errorf("the claims are %s", claims)
	}
	g.operate("POST", "launch-tokens", `{"workload_id":"a","tenant":"acme","contexts":["test"],"scopes":["admin:prod:*"]}`).want(t, 422, 0, "does not list it")
	g.operate("POST", "revoke", `{"level":"agent","target":"`+secret+`"}`).want(t, 400, 0, "looks like a secret")
	g.operate("POST", "revoke", `{"level":"agent","target":"job-9"}`)
	mint(`{"workload_id":"job-9"}`).want(t, 403, 0, "bars")
	unspent := mint(`{"workload_id":"job-2"}`).Get("secret").Text()
	g.operate("DELETE", "apps/"+id, "").want(t, 204, 0)
	admits(t, 3002)(g.present(unspent))
	a.invoke(allowedCall).want(t, 200, 0)
	mint(`{"workload_id":"job-3"}`).want(t, 401, 0)
}

func TestAPIKeyThroughItsWholeLife(t *testing.T) {
	testserver.EachStore(t, func(t *testing.T, location string) {
		g := startGateway(t, "workloads: [{attestor: api_key, contexts: [test], tenant: acme}, {attestor: api_key, contexts: [test]}]\n"+quietTool(t)+databaseAt(location))
		made := g.operate("POST", "api-keys", `{"workload_id":"bot","tenant":"acme"}`)
		first := made.Get("secret").Text()
		if expires, _ := time.Parse(time.RFC3339, made.Get("expires_at").Text()); !strings.HasPrefix(first, "smcp_key_") || time.Until(expires).Round(time.Hour) != 90*24*time.Hour {
			t.Fatalf("made %v", made)
		}
		_, others := g.create("api-keys", `{"workload_id":"other"}`)
		old := admits(t, 0)(g.present(first))
		admits(t, 3002)(g.present(first[:len(first)-1] + "x"))
		admits(t, 3003)(g.present(others, `"workload_id":"bot"`))

		second := g.operate("POST", "api-keys/"+made.Get("id").Text()+"/rotate", `{"overlap":3}`).want(t, 201, 0).Get("secret").Text()
		admits(t, 0)(g.present(first))
		g.operate("POST", "api-keys/"+made.Get("id").Text()+"/rotate", "").want(t, 409, 0)
		testserver.Eventually(t, "the overlap ends", func() bool { return old.invoke(rpc("ping", "{}")).code() == 1005 })
		admits(t, 3002)(g.present(first))
		admits(t, 0)(g.present(second))

		g.operate("POST", "api-keys/rotate", `{"tenant":"acme","overlap":0}`).want(t, 201, 0)
		third := ""
		for item := range g.operate("POST", "api-keys/rotate", `{"tenant":"acme"}`).Get("items").Elements() {
			third = item.Get("secret").Text()
		}
		admits(t, 3002)(g.present(second))
		admits(t, 0)(g.present(third))
		revocation := g.operate("POST", "revoke", `{"level":"agent","target":"bot"}`).want(t, 200, 0, `"api_keys_revoked":2`)
		g.operate("DELETE", "revocations/"+revocation.Get("id").Text(), "")
		admits(t, 3002)(g.present(third))
		admits(t, 0)(g.present(others))

		admits(t, 3000)(g.tryAttest(fmt.Sprintf(`"workload_id":%q,"requested_scope":%[1]q`, others)))
		kept := fmt.Sprint(g.operate("GET", "api-keys", "").want(t, 200, 0, `"workload_id":"other"`), g.records(auditlog.Filter{}), g.log.String())
		files, _ := filepath.Glob(location + "*")
		for _, file := range files {
			data, _ := os.ReadFile(file)
			kept += string(data)
		}
		if strings.Contains(kept, others) {
			t.Error("a secret was kept")
		}
	})
}

func TestFailingLogKeepsNoAccessOpenAndLosesNoKey(t *testing.T) {
	location := testserver.PostgresDatabase(t)
	g := startGateway(t, "workloads: [{attestor: api_key, contexts: [test]}]\n"+quietTool(t)+databaseAt(location))
	id, kept := g.create("api-keys", `{"workload_id":"kept"}`)
	_, revoked := g.create("api-keys", `{"workload_id":"revoked"}`)
	superuser := connectAs(t, location, "postgres")
	mustExec(t, superuser, `ALTER TABLE audit_records ADD CONSTRAINT broken CHECK (false) NOT VALID`)
	g.operate("POST", "api-keys/"+id+"/rotate", `{"overlap":0}`).want(t, 503, 0)
	g.operate("POST", "revoke", `{"level":"agent","target":"revoked"}`).want(t, 503, 0)
	mustExec(t, superuser, `ALTER TABLE audit_records DROP CONSTRAINT broken`)
	admits(t, 0)(g.present(kept))
	admits(t, 3002, "could not be verified")(g.present(revoked))
}

func TestCallUnderWayWhenItsKeyIsRotatedOutIsNotSentAgain(t *testing.T) {
	t.Parallel()
	arrived := make(chan bool, 2)
	tool := serveScript(t, on("tools/call", func(x turn) bool { arrived <- true; <-x.request.Context().Done(); return true }))
	g := startGateway(t, tool.yaml()+"workloads: [{attestor: api_key, contexts: [test]}]")
	id, secret := g.create("api-keys", `{"workload_id":"job"}`)
	a, _ := g.tryAttest(`"requested_scope":"test","evidence":"` + secret + `"`)
	replies := make(chan reply)
	go func() { replies <- a.invoke(allowedCall) }()
	receive(t, arrived)
	g.operate("POST", "api-keys/"+id+"/rotate", `{"overlap":"100ms"}`).want(t, 201, 0)
	if r := receive(t, replies).want(t, 401, 1005, "may or may not"); r.Get("error", "lifted") != nil {
		t.Errorf("a signer would send it again: %v", r)
	}
	a.invoke(allowedCall).want(t, 401, 1005, `"lifted":true`)
}
