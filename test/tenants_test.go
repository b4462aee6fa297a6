package test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/smcp-gateway/smcp/auditlog"
	"github.com/smcp-gateway/smcp/internal/testserver"
)

func TestTenantsSeeOnlyTheirOwnUpstreamsAndContexts(t *testing.T) {
	t.Parallel()
	own, shared, unlisted := offering(t, nil, "ours"), offering(t, nil, "common"), offering(t, nil, "defaults")
	g := startGateway(t, twoTenants+fmt.Sprintf("upstreams: [{name: own, %s, tenants: [acme]}, {name: shared, %s, tenants: ['*']}, {name: unlisted, %s}]",
		atURL(own.url), atURL(shared.url), atURL(unlisted.url)), twoTenantFiles...)
	acme, rival := g.attest("acme-1"), g.attest("rival-1")
	_, rivalKey := g.create("api-keys", `{"workload_id":"bot","tenant":"rival"}`)
	_, defaultKey := g.create("api-keys", `{"workload_id":"bot"}`)
	list := rpc("tools/list", "{}")
	for want, r := range map[string]reply{"ours common": acme.invoke(list), "common": rival.invoke(list), "common defaults": post(t, g.mcp, list, "Authorization", "Bearer "+defaultKey)} {
		if got := r.names("tools", "name"); got != want {
			t.Errorf("listed %q, want %q", got, want)
		}
	}
	rival.invoke(toolCall("ours", "{}"))
	g.invoke(rival.signAt(time.Now(), "own", toolCall("ours", "{}"))).want(t, 502, 4000, "no upstream named")
	post(t, g.mcp+"/own", list, "Authorization", "Bearer "+rivalKey).want(t, 404, -32600, `it has shared"`)
	own.wantCalls(t, 0)

	_, attested := g.tryAttest(`"workload_id":"rival-1","requested_scope":"acme-only"`)
	_, delegated := rival.delegate("helper", "acme-only")
	attested.want(t, 403, 3003, `it may ask for: test"`)
	delegated.want(t, 403, 3001, "no context named")
	key := g.addOperator("rita", "owner", "rival")
	g.operateAs(key, "POST", "api-keys", `{"workload_id":"a","contexts":["acme-only"]}`).want(t, 422, 0, "no context named")
	g.operateAs(key, "POST", "policies/eval", `{"context":"test","tool":"ours","server":"own"}`).want(t, 422, 0, "no such upstream")
}

func TestOwnershipMovesOnlyByARecordedTransfer(t *testing.T) {
	t.Parallel()
	g := startGateway(t, twoTenants+quietTool(t), twoTenantFiles...)
	g.awaitLog("acme, rival all see every one")
	olga, rita := g.addOperator("olga", "owner", "acme"), g.addOperator("rita", "owner", "rival")
	g.addOperator("audrey", "auditor")
	watching := openStream(t, "GET", g.admin+"/v1/audit/stream", "", "X-Admin-Key", olga)
	g.operate("POST", "tenants", `{"id":"acme","owner":"rita"}`).want(t, 409, 0)
	g.operate("POST", "tenants", `{"id":"default","owner":"rita"}`).want(t, 422, 0, "superuser")
	g.operate("POST", "tenants/acme/transfer", `{"owner":"audrey"}`).want(t, 422, 0, "owner")
	g.operate("DELETE", "operators/olga", "").want(t, 409, 0, "transfer")
	g.operateAs(olga, "POST", "api-keys", `{"workload_id":"bot"}`).want(t, 201, 0, `"created_by":"operator:olga"`)
	g.operate("DELETE", "tenants/acme", "").want(t, 409, 0, "credentials")
	barred := g.operate("POST", "revoke", `{"level":"agent","target":"acme-1","tenant":"acme"}`).Get("id").Text()
	g.operateAs(olga, "DELETE", "revocations/"+barred, "").want(t, 403, 0, "only their own")
	g.operateAs(olga, "GET", "audit/export", "").want(t, 403, 0, "csv")

	hook := `{"url":"http://` + testserver.FreeAddress(t) + `","events":["EvidenceErased"]`
	g.operateAs(olga, "POST", "webhooks", hook+"}").want(t, 201, 0)
	g.operate("POST", "webhooks", hook+`,"tenant":"acne"}`).want(t, 422, 0, "no tenant named")
	kept, _ := g.create("webhooks", hook+`,"tenant":"acme"}`)
	g.operate("POST", "tenants/acme/transfer", `{"owner":"rita"}`).want(t, 200, 0, `"webhooks_deleted":1,"credentials_left":1`)
	if left := g.operate("GET", "webhooks", "").Get("items"); strings.Contains(string(left), "olga") || !strings.Contains(string(left), kept) {
		t.Errorf("the webhooks left are %s", left)
	}
	for err := error(nil); err == nil; { // it must end
		_, err = watching.Next()
	}
	g.operateAs(olga, "GET", "api-keys", "").want(t, 403, 0, "no tenant")
	g.operateAs(rita, "GET", "api-keys", "").want(t, 400, 0, "acme, rival")
	g.operateAs(rita, "GET", "api-keys?tenant=acme", "").want(t, 200, 0, "bot")
	if last := g.records(auditlog.Filter{Tenant: "acme", Last: 2})[0]; last.Actor+" "+last.Action+" "+last.Reason != "admin transfer tenant from olga to rita" {
		t.Errorf("recorded %+v", last)
	}
}

func TestAnOwnerCannotTakeWhatOthersNeed(t *testing.T) {
	t.Parallel()
	g := startGateway(t, twoTenants+quietTool(t), twoTenantFiles...)
	olga, rita := g.addOperator("olga", "owner", "acme"), g.addOperator("rita", "owner", "rival")
	g.operateAs(olga, "POST", "workloads", `{"workload_id":"rival:1"}`).want(t, 403, 0, "acme:")
	g.operateAs(rita, "POST", "workloads", `{"workload_id":"rival:1"}`).want(t, 201, 0)
	g.operateAs(rita, "POST", "workloads", `{"workload_id":"rival:1"}`).want(t, 409, 0)
	if last := g.records(auditlog.Filter{Tenant: "rival", Last: 1})[0]; last.Action != "failed to create registered" {
		t.Errorf("a change that failed is recorded as %+v", last)
	}

	const partner = `{"name":"west","issuer":"https://west.invalid","jwks_url":"https://mine.invalid/keys","tenant":"acme"}`
	g.operateAs(olga, "POST", "partners", partner).want(t, 403, 0, "superuser")
	g.operate("POST", "partners", partner).want(t, 201, 0)

	for range 8 {
		openStream(t, "GET", g.admin+"/v1/audit/stream", "", "X-Admin-Key", olga)
	}
	g.operateAs(olga, "GET", "audit/stream", "").want(t, 429, 0, "streams")
	watching := openStream(t, "GET", g.admin+"/v1/audit/stream?event=SessionRevoked", "", "X-Admin-Key", rita)
	g.operateAs(rita, "POST", "revoke", `{"level":"task","target":"t"}`).want(t, 200, 0)
	watching.next()

	order := `{"level":"task","target":"t","reason":"` + strings.Repeat("x ", 5000) + `"}`
	for range 120 {
		if reason := g.operateAs(olga, "POST", "revoke", order).want(t, 200, 0).Get("reason").Text(); len(reason) != 500 {
			t.Fatalf("a reason of %d bytes was kept", len(reason))
		}
	}
	g.operateAs(olga, "POST", "revoke", order).want(t, 429, 0, "a minute")
	g.operate("POST", "revoke", order).want(t, 200, 0)
}

func TestSignInNeedsBothHalvesAndEndsWithItsKey(t *testing.T) {
	t.Parallel()
	g := startGateway(t, quietTool(t))
	signIn := func(key string) (cookie, token string) {
		r := g.operateAs(key, "POST", "sign-in", "").want(t, 201, 0)
		if cookie = r.header.Get("Set-Cookie"); !strings.Contains(cookie, "HttpOnly") || !strings.Contains(cookie, "SameSite=Strict") {
			t.Errorf("the cookie is %s", cookie)
		}
		return strings.Split(cookie, ";")[0], r.Get("csrf_token").Text()
	}
	ask := func(method, path, cookie, token string, more ...string) reply {
		return send(t, method, g.admin+"/v1/"+path, "", append(more, "Cookie", cookie, "Smcp-Csrf-Token", token)...)
	}
	key := g.addOperator("sam", "superuser")
	cookie, token := signIn(key)
	otherCookie, otherToken := signIn(adminKey)
	for _, r := range []reply{ask("POST", "panic", cookie, ""), ask("POST", "panic", "", token), ask("POST", "panic", cookie, otherToken), ask("POST", "panic", cookie, token, "Sec-Fetch-Site", "same-site")} {
		r.want(t, 401, 0)
	}
	ask("GET", "me", cookie, token).want(t, 200, 0, "operator:sam")
	ask("POST", "sign-in", cookie, token).want(t, 400, 0, "prolonged")
	ask("DELETE", "sign-in", otherCookie, otherToken).want(t, 204, 0)
	ask("GET", "me", otherCookie, otherToken).want(t, 401, 0)

	brief := g.operate("POST", "operators/sam/rotate", `{"ttl":"2s"}`).Get("secret").Text()
	ask("GET", "me", cookie, token).want(t, 401, 0)
	g.operateAs(key, "GET", "me", "").want(t, 401, 0)
	cookie, token = signIn(brief)
	testserver.Eventually(t, "the key expires", func() bool { return g.operateAs(brief, "GET", "me", "").status != 200 })
	if r := ask("GET", "me", cookie, token); r.status == 200 {
		t.Error("a sign-in outlasts its key")
	}
	if listed := string(g.operate("GET", "operators", "").Value); strings.Contains(listed, "sha256") || strings.Contains(listed, "secret") {
		t.Errorf("the list is %s", listed)
	}
}
