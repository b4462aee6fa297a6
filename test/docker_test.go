package test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/smcp-gateway/smcp/auditlog"
	"github.com/smcp-gateway/smcp/internal/testserver"
)

// engine is a real Podman with a store of its own.
type engine struct {
	t                  *testing.T
	dir, socket, image string
}

func (e *engine) command(args ...string) *exec.Cmd {
	return exec.Command("podman", append([]string{"--root", e.dir + "/root", "--runroot", e.dir + "/run", "--tmpdir", e.dir + "/tmp",
		"--storage-driver", "vfs", "--runtime", "runc", "--cgroup-manager", "cgroupfs", "--events-backend", "none"}, args...)...)
}

func (e *engine) must(args ...string) string {
	e.t.Helper()
	var stderr strings.Builder
	cmd := e.command(args...)
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	if err != nil {
		e.t.Fatalf("podman %v: %v\n%s%s", args, err, output, stderr.String())
	}
	return strings.TrimSpace(string(output))
}

func newEngine(t *testing.T) *engine {
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		testserver.Unsupported(t, "root on Linux, to run containers")
	}
	if _, err := exec.LookPath("podman"); err != nil {
		testserver.Missing(t, "Podman")
	}
	e := &engine{t: t, socket: socketPath(t)}
	e.dir = filepath.Dir(e.socket)
	t.Cleanup(func() { e.command("rm", "--all", "--force", "--time", "0").Run() })
	return e
}

// startEngine serves Docker's API, and has one image that holds only the built binary.
func startEngine(t *testing.T) *engine {
	e := newEngine(t)
	if output, err := exec.Command("tar", "-cf", e.dir+"/image.tar", "-C", filepath.Dir(binary(t)), "smcp").CombinedOutput(); err != nil {
		t.Fatalf("tar: %s", output)
	}
	e.image = e.must("import", "--quiet", e.dir+"/image.tar")
	startProcess(t, e.command("system", "service", "--time", "0", "unix://"+e.socket))
	testserver.Eventually(t, "Podman serves", func() bool { _, err := os.Stat(e.socket); return err == nil })
	return e
}

// run returns the arguments that start smcp in a container which has the gateway's socket and no network.
func (e *engine) run(g *gateway, options []string, args ...string) []string {
	return slices.Concat([]string{"run", "--network", "none", "--ulimit", "nofile=1024:1024", "--ulimit", "nproc=1024:1024", "--env", "SMCP_GATEWAY=unix:/gateway/socket",
		"--volume", filepath.Dir(strings.TrimPrefix(g.envelope, "unix:")) + ":/gateway"}, options, []string{strings.TrimPrefix(e.image, "sha256:"), "/smcp"}, args)
}

func TestDockerAttestsTheContainerThatCalls(t *testing.T) {
	e := startEngine(t)
	g := newGateway(t, quietTool(t)+fmt.Sprintf("attestors: {docker: {socket: %q}}\nworkloads: [{attestor: docker, match: {label.team: red, image_id: %q}, contexts: [test]}]", e.socket, e.image))
	g.env["SMCP_LISTEN_ENVELOPE"] = "unix:" + socketPath(t)
	g.start()
	call := []string{"call", "--json", "--context", "test"}
	e.must(e.run(g, []string{"--name", "honest", "--label", "team=red"}, append(call, "count")...)...)
	if records := g.records(auditlog.Filter{Event: auditlog.ToolCallAuthorized}); len(records) != 1 || records[0].Workload != "honest" {
		t.Errorf("recorded %+v", records)
	}

	victim := e.must(e.run(g, []string{"--name", "victim", "--label", "team=red", "--detach", "--interactive"}, "connect", "--context", "test")...)
	for want, options := range map[string][]string{
		`"code":3000`: {"--label", "team=blue"},
		`"code":3003`: {"--label", "team=red"},
		`"code":3002`: {"--label", "team=blue", "--cgroup-parent", "/libpod_parent/smcp-test-" + victim},
	} {
		if output, _ := e.command(e.run(g, append(options, "--rm"), append(call, "--workload", victim, "count")...)...).CombinedOutput(); !strings.Contains(string(output), want) {
			t.Errorf("an impostor with %v got %s", options, output)
		}
	}
	leftovers, _ := filepath.Glob("/sys/fs/cgroup/*/libpod_parent/smcp-test-" + victim)
	for _, group := range append(leftovers, "/sys/fs/cgroup/libpod_parent/smcp-test-"+victim) {
		os.Remove(group + "/conmon")
		os.Remove(group)
	}
	runBinary(t, g.dir, 1, append(call, "--gateway", g.envelope, "--workload", victim, "count")...)
	e.must(slices.Concat([]string{"exec", "victim", "/smcp"}, call, []string{"--workload", victim, "count"})...)
}
