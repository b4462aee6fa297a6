package test

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	gooidc "github.com/coreos/go-oidc/v3/oidc"

	"github.com/smcp-gateway/smcp/envelope"
	"github.com/smcp-gateway/smcp/internal/testserver"
	smcp "github.com/smcp-gateway/smcp/sdk/go"
)

// runIssuer runs the built binary with its envelope port as its issuer.
func runIssuer(t *testing.T, settings string, files ...string) *gateway {
	address := "http://" + testserver.FreeAddress(t)
	g := newGateway(t, "issuer: "+address+"\nallow_private: [127.0.0.1]\n"+settings, files...)
	g.envelope = address
	g.run()
	return g
}

func wantRefusal(t *testing.T, err error, code envelope.Code, text string) {
	t.Helper()
	if refusal, refused := errors.AsType[*envelope.Error](err); !refused || refusal.Code != code || !strings.Contains(refusal.Message, text) {
		t.Errorf("got %v, want %d %s", err, code, text)
	}
}

func (g *gateway) introspect(token string, more ...string) reply {
	form := strings.Join(append(more, "token="+url.QueryEscape(token)), "&")
	return post(g.t, g.envelope+"/smcp/v1/introspect", form, "Content-Type", "application/x-www-form-urlencoded")
}

func TestIdentityTokenIsGoodForOneAudienceAndNothingElse(t *testing.T) {
	t.Parallel()
	tool := serveScript(t, nil)
	g := runIssuer(t, tool.yaml("auth: identity_token", "audience: https://tools.example")+`workloads:
  - {attestor: loopback, match: {id: "exec-*"}, contexts: [test], scopes: ["call:tool:*"], audiences: ["https://*.example", smcp-gateway]}
  - {attestor: loopback, contexts: [test]}`)
	provider, err := gooidc.NewProvider(t.Context(), g.envelope)
	check(t, err)
	verify := func(audience, token string) (*gooidc.IDToken, error) {
		return provider.Verifier(&gooidc.Config{ClientID: audience}).Verify(t.Context(), token)
	}

	token := strings.TrimSpace(runBinary(t, g.dir, 0, "identity-token", "--gateway", g.envelope, "--workload", "exec-1", "--context", "test", "https://wiki.example"))
	if accepted, err := verify("https://wiki.example", token); err != nil || accepted.Subject != "default/exec-1" || accepted.Expiry.Sub(accepted.IssuedAt).Minutes() != 5 {
		t.Fatalf("got %+v, %v", accepted, err)
	}
	if _, err := verify("https://other.example", token); err == nil || !strings.Contains(err.Error(), "audience") {
		t.Errorf("for another audience: %v", err)
	}
	g.introspect(token, "audience=https://wiki.example").want(t, 200, 0, `"active":true`)

	if records := g.operate("GET", "audit/events?workload=exec-1", ""); !strings.Contains(string(records.Value), `"target":"https://wiki.example"`) {
		t.Errorf("no record names the audience: %v", records)
	}
	for s := range g.operate("GET", "sessions?workload=exec-1", "").want(t, 200, 0, "exec-1").Get("items").Elements() {
		if expires, _ := time.Parse(time.RFC3339, s.Get("expires_at").Text()); time.Until(expires) > 5*time.Minute {
			t.Errorf("the command's session outlasts its token: %s", s)
		}
	}

	a := g.attest("exec-2")
	ask := func(a *agent, audience string) reply {
		_, r := a.manage("token", `{"audience":"`+audience+`"}`, nil)
		return r
	}
	ask(a, "https://tools.example").want(t, 403, 3003, "upstream's")
	ask(a, "https://elsewhere.test").want(t, 403, 3003, "audiences")
	ask(g.attest("other"), "https://wiki.example").want(t, 403, 3003, "audiences")
	misplaced := "smcp_key_" + strings.Repeat("ab", 32)
	ask(a, misplaced).want(t, 403, 3003)
	if records := g.operate("GET", "audit/events", "").want(t, 200, 0, "exec-2"); strings.Contains(string(records.Value), misplaced) {
		t.Error("a key that was sent as the audience is on record")
	}
	child, _ := a.delegate("child", "test")
	ask(child, "https://wiki.example").want(t, 403, 3003, "delegated")
	narrowed, _ := g.tryAttest(`"workload_id":"exec-3","requested_scope":"test","scopes":["call:tool:echo"]`)
	ask(narrowed, "https://wiki.example").want(t, 403, 3003, "narrowed")
	admits(t, 3003, "partner gateways")(g.tryAttest(`"workload_id":"partner:west:bot","requested_scope":"test"`))
	// Not even with the audience of a security token, and the session's own key.
	disguised := &agent{g, a.key, ask(a, "smcp-gateway").want(t, 200, 0).result().Get("identity_token").Text(), ""}
	disguised.invoke(allowedCall).want(t, 401, 1003)
	if _, err := verify("smcp-gateway", a.token); err == nil {
		t.Error("a security token passed as an identity token")
	}

	for _, caller := range []*agent{a, g.attest("other"), a} {
		caller.invoke(allowedCall).want(t, 200, 0)
		calls := tool.got("tools/call")
		token = strings.TrimPrefix(calls[len(calls)-1].header.Get("Authorization"), "Bearer ")
		if accepted, err := verify("https://tools.example", token); err != nil || accepted.Subject != "default/"+caller.claims().Get("sub").Text() {
			t.Errorf("the upstream got %+v, %v", accepted, err)
		}
	}
	a.renew()
	g.introspect(token).want(t, 200, 0, `"holder":"gateway"`)
	inactive := []reply{g.introspect(a.token), g.introspect(token[:len(token)-4] + "AAAA"), g.introspect(token, "audience=other")}
	g.operate("POST", "revoke", `{"level":"agent","target":"exec-2"}`).want(t, 200, 0)
	for _, r := range append(inactive, g.introspect(token)) {
		r.want(t, 200, 0, `{"active":false}`)
	}
	wantLines(t, runBinary(t, g.dir, 0, "tools", "lock"), "pinned 2 tools")
	lists := tool.got("tools/list")
	if accepted, err := verify("https://tools.example", strings.TrimPrefix(lists[len(lists)-1].header.Get("Authorization"), "Bearer ")); err != nil || accepted.Subject != "smcp" {
		t.Errorf("the command sent %+v, %v", accepted, err)
	}
}

func TestAnUpstreamsTokenNeverReachesItsAgent(t *testing.T) {
	t.Parallel()
	var tool *scripted
	tool = serveScript(t, on("tools/call", func(x turn) bool {
		bearer := tool.got("tools/call")[0].header.Get("Authorization")
		payload, _ := base64.RawURLEncoding.DecodeString(strings.Split(bearer, ".")[1])
		return x.answer(fmt.Sprintf(`{"isError":true,"content":[{"type":"text","text":%q}]}`, "refused "+bearer+" "+string(payload)))
	}))
	g := startGateway(t, "issuer: https://smcp.invalid\n"+tool.yaml("auth: identity_token", "audience: tools"))
	child, _ := g.attest("exec-1").delegate("child", "test", `"scopes":["call:tool:echo"]`)
	wantLines(t, child.invoke(allowedCall).text(), `^refused Bearer \[redacted\] .*"scope":"call:tool:echo","ancestor_contexts":\["test"\]`)
}

func TestNothingBeyondTheGatewayIsOnUntilConfigured(t *testing.T) {
	t.Parallel()
	g := startGateway(t, quietTool(t))
	for _, path := range []string{"/.well-known/openid-configuration", "/.well-known/did.json"} {
		send(t, "GET", g.envelope+path, "").want(t, 404, 0)
	}
	for _, method := range []string{"token", "peers", "handshake"} {
		_, r := g.attest("exec-1").manage(method, "{}", nil)
		r.want(t, 403, 3003, "does not serve")
	}
	g.operate("POST", "partners", `{"name":"a"}`).want(t, 400, 0, "issuer")
	g.operate("GET", "usage-reports", "").want(t, 200, 0, `"items":[]`)
}

func TestDIDDocumentsAreOfLiveAgentsWhoseTenantAsks(t *testing.T) {
	t.Parallel()
	g := runIssuer(t, quietTool(t)+"workloads: [{attestor: loopback, contexts: [test], tenant: acme}]")
	id := "did:web:" + strings.ReplaceAll(strings.TrimPrefix(g.envelope, "http://"), ":", "%3A")
	for key := range send(t, "GET", g.envelope+"/.well-known/jwks.json", "").Get("keys").Elements() {
		send(t, "GET", g.envelope+"/.well-known/did.json", "").want(t, 200, 0, fmt.Sprintf(`"assertionMethod":["%s#%s"],"id":%[1]q`, id, key.Get("kid").Text())).want(t, 200, 0, key.Get("x").Text())
	}
	a, owner := g.attest("bot"), g.addOperator("olga", "owner", "acme")
	resolve := func() reply { return send(t, "GET", g.envelope+"/agents/"+a.session+"/did.json", "") }
	resolve().want(t, 404, 0)
	g.operateAs(owner, "PATCH", "tenants/acme", `{"publish_dids":true}`).want(t, 200, 0)
	renewed, _ := a.renew()
	resolve().want(t, 200, 0, `"id":"`+id+":agents:"+a.session+`"`).want(t, 200, 0, base64.RawURLEncoding.EncodeToString(a.key[32:]))
	renewed.manage("release", "{}", nil)
	resolve().want(t, 404, 0)
	send(t, "GET", g.envelope+"/agents/%00/did.json", "").want(t, 404, 0)
}

func TestTwoGatewaysFederateUntilThePartnerIsRemoved(t *testing.T) {
	t.Parallel()
	home := runIssuer(t, quietTool(t)+`workloads: [{attestor: loopback, contexts: [test], audiences: ["*"]}]`)
	host := runIssuer(t, answering(t).yaml(`tenants: ["*"]`)+`workloads:
  - {attestor: federation, match: {partner: friends, workload: "guest-*"}, contexts: [test], tenant: acme}
  - {attestor: federation, contexts: [test], tenant: rival}`, twoTenantFiles...)
	tokenOf := func(workload, audience string) func(context.Context) (string, error) {
		client := newClient(t, smcp.Options{Gateway: home.envelope, Workload: workload, Context: "test"})
		return func(ctx context.Context) (string, error) { return client.IdentityToken(ctx, audience) }
	}
	visit := func(context string, evidence func(context.Context) (string, error)) (*smcp.Client, error) {
		client := newClient(t, smcp.Options{Gateway: host.envelope, Context: context, Evidence: evidence})
		_, err := client.CallTool(t.Context(), "count", nil)
		return client, err
	}
	audience, owner := host.envelope+"/tenants/acme", host.addOperator("olga", "owner", "acme")
	_, err := visit("test", tokenOf("guest-1", audience))
	wantRefusal(t, err, 3002, "")
	partner := host.operateAs(owner, "POST", "partners", fmt.Sprintf(`{"name":"friends","issuer":%q,"jwks_url":"%[1]s/.well-known/jwks.json"}`, home.envelope)).want(t, 201, 0, audience)

	guest, err := visit("test", tokenOf("guest-1", audience))
	check(t, err)
	host.operate("GET", "sessions?tenant=acme", "").want(t, 200, 0, `"workload_id":"partner:friends:default:guest-1"`)
	token, _ := tokenOf("guest-1", audience)(t.Context())
	host.operateAs(token, "GET", "me", "").want(t, http.StatusUnauthorized, 0)
	for _, c := range []struct {
		context  string
		evidence func(context.Context) (string, error)
		code     envelope.Code
	}{
		{"acme-only", fixed(token), 3003}, {"test", tokenOf("uninvited", audience), 3000}, {"test", tokenOf("guest-1", host.envelope+"/tenants/rival"), 3002},
		{"test", tokenOf("guest-1", "https://elsewhere.example"), 3000}, {"test", fixed(home.attest("guest-1").token), 3000}, {"test", fixed(token[:len(token)-4] + "AAAA"), 3002},
	} {
		_, err := visit(c.context, c.evidence)
		wantRefusal(t, err, c.code, "")
	}

	host.operateAs(owner, "DELETE", "partners/"+partner.Get("id").Text(), "").want(t, 204, 0)
	_, err = guest.CallTool(t.Context(), "count", nil)
	wantRefusal(t, err, 1005, "")
	_, err = visit("test", fixed(token))
	wantRefusal(t, err, 3002, "")
}
