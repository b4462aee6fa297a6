// Package admin serves the admin API, through which operators hand out credentials and take access away.
package admin

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/rs/zerolog"

	"github.com/smcp-gateway/smcp/attest"
	"github.com/smcp-gateway/smcp/auditlog"
	"github.com/smcp-gateway/smcp/internal/credential"
	"github.com/smcp-gateway/smcp/internal/limiter"
	"github.com/smcp-gateway/smcp/internal/peer"
)

const (
	// keyHolder is the actor for whoever has the admin key.
	keyHolder       = "admin"
	failuresAMinute = 10
	requestTimeout  = 20 * time.Second
)

// API is what the routes work with.
type API struct {
	// Key is the admin key. With none, or with a Closed reason, every route answers 503.
	Key            string
	Closed         string
	Sessions       *attest.Service
	Credentials    credential.Store
	Log            *auditlog.Log
	CheckpointFile string
	// HasContext asks the policies that are in force, and Describe returns the gateway's own part of the status.
	HasContext func(name string) bool
	Describe   func(ctx context.Context) map[string]any
	Logger     zerolog.Logger
	Metrics    prometheus.Registerer

	limits         *limiter.Memory
	revoked        *prometheus.CounterVec
	scans, streams chan struct{}
	// serving ends the replies that write themselves.
	serving context.Context
}

// request is one that has been authenticated.
type request struct {
	*http.Request
	actor string
	// app is set if the actor is one.
	app  *credential.Credential
	body []byte
	now  time.Time
}

// route returns the body of its reply, or a *problem. Any other error is the database's.
type route struct {
	pattern string
	status  int
	serve   func(context.Context, *request) (any, error)
}

const mintPattern = "POST /v1/launch-tokens"

func (a *API) routes() []route {
	routes := []route{
		{"GET /v1/status", http.StatusOK, a.status},
		{"GET /v1/sessions", http.StatusOK, a.listSessions},
		{"GET /v1/audit/events", http.StatusOK, a.listEvents},
		{"GET /v1/audit/stream", http.StatusOK, a.streamEvents},
		{"GET /v1/audit/export", http.StatusOK, a.exportEvents},
		{"GET /v1/audit/verify", http.StatusOK, a.verify},
		{"POST /v1/revoke", http.StatusOK, a.revoke},
		{"POST /v1/panic", http.StatusOK, a.panic},
		{"DELETE /v1/panic", http.StatusNoContent, a.liftPanic},
		{"GET /v1/revocations", http.StatusOK, a.listRevocations},
		{"DELETE /v1/revocations/{id}", http.StatusNoContent, a.lift},
		{"POST /v1/api-keys/{id}/rotate", http.StatusCreated, a.rotateKey},
		{"POST /v1/api-keys/rotate", http.StatusCreated, a.rotateTenantKeys},
	}
	for kind, path := range Collections {
		c := collection{a, kind}
		routes = append(routes, route{"GET " + path, http.StatusOK, c.list}, route{"POST " + path, http.StatusCreated, c.create},
			route{"DELETE " + path + "/{id}", http.StatusNoContent, c.delete})
	}
	return routes
}

// Handler serves everything under /v1/. Its streams end with ctx.
func (a *API) Handler(ctx context.Context) http.Handler {
	a.limits = limiter.NewMemory()
	a.revoked = promauto.With(a.Metrics).NewCounterVec(prometheus.CounterOpts{
		Name: "smcp_revocations_total", Help: "Revocations ordered through this gateway, by level. The level all is a panic.",
	}, []string{"level"})
	for _, level := range []attest.Level{attest.LevelToken, attest.LevelAgent, attest.LevelTask, attest.LevelChain, attest.LevelAll} {
		a.revoked.WithLabelValues(string(level))
	}
	a.serving, a.scans, a.streams = ctx, make(chan struct{}, maxScans), make(chan struct{}, maxStreams)
	mux := http.NewServeMux()
	unknown := route{pattern: "/", serve: func(context.Context, *request) (any, error) {
		return nil, refuse(http.StatusNotFound, "the admin API has no such route, or not for this method")
	}}
	for _, route := range append(a.routes(), unknown) {
		mux.HandleFunc(route.pattern, func(w http.ResponseWriter, r *http.Request) {
			// A change that has begun is finished and recorded, even if the operator has left.
			ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), requestTimeout)
			defer cancel()
			// The body comes first, so that a credential is judged as it is when the change is made.
			sent, err := readBody(w, r)
			var authenticated *request
			if err == nil {
				authenticated, err = a.authenticate(ctx, r)
			}
			var body any
			if err == nil {
				authenticated.body = sent
				peer.Keep(r, true)
				body, err = route.serve(ctx, authenticated)
			}
			a.reply(w, r, route.status, body, err)
		})
	}
	return mux
}

func (a *API) authenticate(ctx context.Context, r *http.Request) (*request, error) {
	if a.Closed != "" {
		return nil, refuse(http.StatusServiceUnavailable, "%s", a.Closed)
	} else if a.Key == "" {
		return nil, refuse(http.StatusServiceUnavailable, "the admin API has no key: set SMCP_ADMIN_KEY")
	}
	key := r.Header.Get("X-Admin-Key")
	if scheme, bearer, _ := strings.Cut(r.Header.Get("Authorization"), " "); key == "" && strings.EqualFold(scheme, "Bearer") {
		key = strings.TrimSpace(bearer)
	}
	presented, right := sha256.Sum256([]byte(key)), sha256.Sum256([]byte(a.Key))
	if subtle.ConstantTimeCompare(presented[:], right[:]) == 1 {
		return &request{Request: r, actor: keyHolder, now: time.Now()}, nil
	}
	if credential.App.Is(key) {
		switch app, err := a.Credentials.Find(ctx, credential.App, key, time.Now()); {
		case err == nil && r.Pattern == mintPattern:
			return &request{Request: r, actor: "app:" + app.ID, app: app, now: time.Now()}, nil
		case err == nil:
			return nil, a.turnAway(ctx, r, "app:"+app.ID, refuse(http.StatusForbidden, "an app's secret can only make launch tokens"))
		case !errors.Is(err, credential.ErrNotFound):
			return nil, err
		}
	}
	return nil, a.turnAway(ctx, r, "", refuse(http.StatusUnauthorized, "send the admin key, as Authorization: Bearer or X-Admin-Key"))
}

// turnAway limits only wrong keys, so that a stranger at the same address cannot lock the panic button.
func (a *API) turnAway(ctx context.Context, r *http.Request, actor string, refusal *problem) error {
	source := peer.Of(r).String()
	_, _ = a.Log.AppendUnproven(auditlog.Record{ // it is refused either way, and the log reports its own failure
		Event: auditlog.AdminAccessRefused, Decision: auditlog.Deny, Actor: actor, Action: r.Pattern, Source: source, Reason: refusal.Detail,
	})
	a.limits.Prune(time.Now())
	if a.limits.Take(ctx, []limiter.Limit{{Key: source, Calls: failuresAMinute, Per: time.Minute}}) != nil {
		return refuse(http.StatusTooManyRequests, "this address has been refused %d times in a minute", failuresAMinute)
	}
	return refusal
}

// record attributes a change to the request's actor.
func (a *API) record(r *request, record auditlog.Record) error {
	if record.Event == "" {
		record.Event = auditlog.OperatorAction
	}
	record.Actor, record.Source = r.actor, peer.Of(r.Request).String()
	_, err := a.Log.Append(record)
	return err
}

func (a *API) status(ctx context.Context, r *request) (any, error) {
	orders, err := a.Sessions.Revocations(ctx)
	status := a.Describe(ctx)
	key := a.Sessions.SigningKey(r.now)
	status["signing_key"] = map[string]any{"kid": key.ID(), "created_at": key.Created.UTC().Truncate(time.Second)}
	status["revocations"], status["panic"] = len(orders), len(panics(orders)) > 0
	return status, err
}
