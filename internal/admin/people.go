package admin

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/smcp-gateway/smcp/attest"
	"github.com/smcp-gateway/smcp/auditlog"
	"github.com/smcp-gateway/smcp/internal/operator"
	"github.com/smcp-gateway/smcp/internal/store"
)

const (
	// Some requests read every operator or tenant, so there cannot be very many.
	maxOperators = 2000
	maxTenants   = 2000

	defaultKeyLife = duration(90 * 24 * time.Hour)
	maxKeyLife     = duration(366 * 24 * time.Hour)
	nameRule       = "up to 128 letters, digits and . _ @ + -"
)

type shownOperator struct {
	operator.Operator
	Secret string `json:"secret,omitzero"`
}

func showOperator(o *operator.Operator, secret string) shownOperator {
	shown := shownOperator{*o, secret}
	shown.KeySHA256 = ""
	return shown
}

func (a *API) listOperators(ctx context.Context, r *request) (any, error) {
	return list(ctx, r, a.Directory.Operators, func(o *operator.Operator) (any, error) { return showOperator(o, ""), nil })
}

func newKey(r *request, o *operator.Operator, life duration) (string, error) {
	if life > maxKeyLife {
		return "", refuse(http.StatusBadRequest, `"ttl" can be at most 366d`)
	}
	return o.NewKey(r.now.Add(time.Duration(cmp.Or(life, defaultKeyLife)))), nil
}

func (a *API) createOperator(ctx context.Context, r *request) (_ any, err error) {
	var asked struct {
		ID      string        `json:"id"`
		Role    operator.Role `json:"role"`
		Subject string        `json:"oidc_subject"`
		Email   string        `json:"oidc_email"`
		TTL     duration      `json:"ttl"`
	}
	if err := r.decode(&asked); err != nil {
		return nil, err
	}
	byOIDC := asked.Subject+asked.Email != ""
	switch {
	case !operator.ValidName.MatchString(asked.ID):
		return nil, refuse(http.StatusBadRequest, `"id" must be the operator's name: %s`, nameRule)
	case accessOf[asked.Role] == 0:
		return nil, refuse(http.StatusBadRequest, `"role" must be superuser, owner or auditor`)
	case byOIDC && a.OIDC == nil:
		return nil, refuse(http.StatusUnprocessableEntity, "%v", errNoProvider)
	}
	if other, err := a.Directory.ByOIDC(ctx, asked.Subject, asked.Email); err == nil {
		return nil, refuse(http.StatusConflict, "the operator %q has that subject or address", other.ID)
	}
	o, secret := &operator.Operator{Meta: store.Made(asked.ID, "", r.actor), Role: asked.Role, OIDCSubject: asked.Subject, OIDCEmail: asked.Email}, ""
	if !byOIDC || asked.TTL != 0 {
		if secret, err = newKey(r, o, asked.TTL); err != nil {
			return nil, err
		}
	}
	return showOperator(o, secret), add(ctx, r, a.Directory.Operators, o, maxOperators, auditlog.Record{Action: "create operator", Reason: "as " + string(o.Role)})
}

// add records a new document, and then stores it. AtMost bounds the whole collection.
func add[D store.Document](ctx context.Context, r *request, in store.Of[D], d D, atMost int, record auditlog.Record) error {
	if _, err := in.Get(ctx, d.Head().ID); err == nil {
		return store.ErrExists
	}
	if err := checkRoom(ctx, in, "", atMost); err != nil {
		return err
	}
	record.Tenant, record.Target = d.Head().Tenant, d.Head().ID
	if err := r.api.record(r, record); err != nil {
		return err
	}
	return in.Add(ctx, d)
}

// update records a change, and then stores it.
func update[D store.Document](ctx context.Context, r *request, in store.Of[D], d D, record auditlog.Record) error {
	record.Tenant, record.Target = d.Head().Tenant, d.Head().ID
	if err := r.api.record(r, record); err != nil {
		return err
	}
	return in.Update(ctx, d)
}

// remove deletes before it records, so that a failing log cannot keep access open.
func remove[D store.Document](ctx context.Context, r *request, in store.Of[D], d D) error {
	if err := in.Delete(ctx, d.Head().ID); err != nil {
		return err
	}
	return r.api.record(r, auditlog.Record{Action: "delete " + in.Kind, Tenant: d.Head().Tenant, Target: d.Head().ID})
}

func (a *API) rotateOperatorKey(ctx context.Context, r *request) (any, error) {
	var asked struct {
		TTL duration `json:"ttl"`
	}
	o, err := find(ctx, r, a.Directory.Operators)
	if err := cmp.Or(r.decode(&asked), err); err != nil {
		return nil, err
	}
	secret, err := newKey(r, o, asked.TTL)
	if err != nil {
		return nil, err
	}
	return showOperator(o, secret), update(ctx, r, a.Directory.Operators, o, auditlog.Record{Action: "rotate operator"})
}

func (a *API) deleteOperator(ctx context.Context, r *request) (any, error) {
	o, err := find(ctx, r, a.Directory.Operators)
	if err != nil {
		return nil, err
	}
	if owned, err := a.Directory.OwnedBy(ctx, o.ID); err != nil {
		return nil, err
	} else if owned != nil {
		return nil, refuse(http.StatusConflict, "%s owns %s: transfer that first", o.ID, strings.Join(owned, ", "))
	}
	return nil, remove(ctx, r, a.Directory.Operators, o)
}

func (a *API) listTenants(ctx context.Context, r *request) (any, error) {
	q, err := r.paging()
	if err != nil {
		return nil, err
	}
	all, err := a.Directory.Tenants.List(ctx, store.Query{Tenant: q.tenant, After: q.cursor})
	return firstPage(slices.DeleteFunc(all, func(t *operator.Tenant) bool { return !r.sees(t.ID) }), q.limit, func(t *operator.Tenant) string { return t.ID }), err
}

// checkOwner keeps the default tenant for superusers, since its log also has what belongs to no tenant.
func (a *API) checkOwner(ctx context.Context, tenant, name string) error {
	switch o, err := a.Directory.Named(ctx, name); {
	case errors.Is(err, operator.ErrUnknown) || err == nil && o.Role == operator.Auditor:
		return refuse(http.StatusUnprocessableEntity, `"owner" must name an operator whose role is owner or superuser: `+"`smcp operator create` makes one")
	case err == nil && tenant == attest.DefaultTenant && o.Role != operator.Superuser:
		return refuse(http.StatusUnprocessableEntity, "only a superuser can own the default tenant, whose log has the gateway's own records")
	default:
		return err
	}
}

func (a *API) createTenant(ctx context.Context, r *request) (any, error) {
	var asked struct {
		ID          string `json:"id"`
		Owner       string `json:"owner"`
		Description string `json:"description"`
	}
	if err := r.decode(&asked); err != nil {
		return nil, err
	} else if !operator.ValidName.MatchString(asked.ID) || len(asked.Description) > 1000 {
		return nil, refuse(http.StatusBadRequest, `"id" must be the tenant's name, of %s, and "description" at most 1,000 bytes`, nameRule)
	} else if err := a.checkOwner(ctx, asked.ID, asked.Owner); err != nil {
		return nil, err
	}
	t := &operator.Tenant{Meta: store.Made(asked.ID, asked.ID, r.actor), Owner: asked.Owner, Description: asked.Description}
	return t, add(ctx, r, a.Directory.Tenants, t, maxTenants, auditlog.Record{Action: "create tenant", Reason: "owned by " + t.Owner})
}

func (a *API) transferTenant(ctx context.Context, r *request) (any, error) {
	var asked struct {
		Owner string `json:"owner"`
	}
	t, err := find(ctx, r, a.Directory.Tenants)
	if err := cmp.Or(r.decode(&asked), err); err != nil {
		return nil, err
	} else if err := a.checkOwner(ctx, t.ID, asked.Owner); err != nil {
		return nil, err
	}
	record := auditlog.Record{Action: "transfer tenant", Reason: "from " + t.Owner + " to " + asked.Owner}
	t.Owner = asked.Owner
	return t, update(ctx, r, a.Directory.Tenants, t, record)
}

// deleteTenant leaves nothing that would go on working with nobody in charge of it. The log stays.
func (a *API) deleteTenant(ctx context.Context, r *request) (any, error) {
	t, err := find(ctx, r, a.Directory.Tenants)
	if err != nil {
		return nil, err
	}
	left, err := a.Webhooks.Hooks.Count(ctx, t.ID)
	for kind := range Collections {
		credentials, listErr := a.Credentials.List(ctx, kind, t.ID, "", 1, r.now)
		left, err = left+len(credentials), errors.Join(err, listErr)
	}
	if err != nil {
		return nil, err
	} else if left > 0 {
		return nil, refuse(http.StatusConflict, "the tenant still has credentials or webhooks: end those first")
	}
	return nil, remove(ctx, r, a.Directory.Tenants, t)
}
