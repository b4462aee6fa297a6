package test

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/smcp-gateway/smcp/internal/testserver"
)

func TestMain(m *testing.M) {
	if len(os.Args) > 1 && os.Args[1] == "toolserver" {
		serveToolsOnStdio(os.Args[2:])
		return
	}
	if len(os.Args) > 1 && slices.Contains([]string{"instant", "unruly", "proxy"}, os.Args[1]) {
		serveAs(os.Args[1:])
	}
	testserver.Main(m)
}

var built struct {
	sync.Mutex
	programs map[string]string
}

// build compiles a main package once for all tests.
func build(t testing.TB, pkg string) string {
	t.Helper()
	built.Lock()
	defer built.Unlock()
	if built.programs[pkg] == "" {
		dir, err := os.MkdirTemp("", "smcp-build-")
		check(t, err)
		testserver.AtExit(func() { os.RemoveAll(dir) })
		program := filepath.Join(dir, filepath.Base(pkg))
		cmd := exec.Command("go", "build", "-o", program, pkg)
		cmd.Env = append(os.Environ(), "CGO_ENABLED=0") // static, as it is shipped
		if output, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("building %s: %v\n%s", pkg, err, output)
		}
		if built.programs == nil {
			built.programs = map[string]string{}
		}
		built.programs[pkg] = program
	}
	return built.programs[pkg]
}

func binary(t testing.TB) string { return build(t, "github.com/smcp-gateway/smcp/cmd/smcp") }

// nodeModules is where `make test` installs the official servers, client and conformance suite.
func nodeModules(t testing.TB) string {
	t.Helper()
	dir, _ := filepath.Abs("node/node_modules")
	if _, err := os.Stat(dir); err != nil {
		testserver.Missing(t, "Node with the packages of test/node")
	}
	return dir
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func writeFiles(t testing.TB, dir string, namesAndTexts ...string) {
	t.Helper()
	for i := 0; i < len(namesAndTexts); i += 2 {
		name := filepath.Join(dir, namesAndTexts[i])
		check(t, os.MkdirAll(filepath.Dir(name), 0o755))
		check(t, os.WriteFile(name, []byte(namesAndTexts[i+1]), 0o644))
	}
}

// output collects what other goroutines or processes write.
type output struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (o *output) Write(data []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buffer.Write(data)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buffer.String()
}

// process is a program that a test started, and that ends with it.
type process struct {
	*exec.Cmd
	log    output
	exited chan struct{}
}

func startProcess(t testing.TB, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{Cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = &p.log, &p.log
	check(t, cmd.Start())
	go func() {
		cmd.Wait()
		close(p.exited)
	}()
	t.Cleanup(func() {
		if p.stop(syscall.SIGTERM); t.Failed() {
			t.Logf("%s wrote:\n%.20000s", filepath.Base(cmd.Path), p.log.String())
		}
	})
	return p
}

// stop returns the exit code.
func (p *process) stop(signal syscall.Signal) int {
	p.Process.Signal(signal)
	<-p.exited
	return p.ProcessState.ExitCode()
}

// isRunning takes a zombie for gone: a container's first process may never collect it.
func isRunning(pid int) bool {
	stat, err := os.ReadFile(filepath.Join("/proc", itoa(pid), "stat"))
	if err != nil {
		return syscall.Kill(pid, 0) == nil
	}
	return !bytes.Contains(stat, []byte(") Z "))
}
