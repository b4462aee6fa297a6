package server

import (
	"context"

	"github.com/smcp-gateway/smcp/internal/admin"
	"github.com/smcp-gateway/smcp/internal/database"
	"github.com/smcp-gateway/smcp/internal/version"
)

func (s *Server) openAdmin(ctx context.Context) (err error) {
	api := &admin.API{
		Sessions: s.sessions, Credentials: s.credentials, Log: s.log, Describe: s.describe, CheckpointFile: s.config.CheckpointFile(), Logger: s.logger, Metrics: s.metrics,
		HasContext: func(name string) bool { return s.gateway.Policies().Has(name) },
	}
	if api.Key, err = s.adminKey(); err != nil {
		return err
	}
	if s.config.FacesNetwork("admin") && !s.config.TLSCovers("admin") {
		api.Closed = "listen.admin faces the network without TLS, so it serves only health checks and metrics: set tls"
	}
	ctx, s.endStreams = context.WithCancel(context.WithoutCancel(ctx))
	mux := s.openRoutes()
	mux.Handle("/v1/", api.Handler(ctx))
	s.admin = mux
	return nil
}

func (s *Server) describe(ctx context.Context) map[string]any {
	policies := s.gateway.Policies()
	status := map[string]any{
		"version": version.String(), "mode": s.config.Mode, "ready": s.ready(ctx) == nil, "policy_version": policies.Digest(), "contexts": policies.Contexts(),
		"database": "sqlite", "state": "memory",
	}
	if database.IsPostgres(s.config.Database) {
		status["database"] = "postgres"
	}
	if s.config.Redis != "" {
		status["state"] = "redis"
	}
	return status
}
