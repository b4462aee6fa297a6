package test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/smcp-gateway/smcp/internal/testserver"
)

const (
	namespace    = "guard"
	gatewayChart = "smcp"
	exampleChart = "agent-example"
)

// work holds the binary and a copy of the charts, since building a dependency writes into its chart.
var work string

func TestMain(m *testing.M) {
	if err := prepare(); err != nil {
		testserver.Finish()
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	testserver.Main(m)
}

func prepare() (err error) {
	if os.Getenv("HELM") == "" {
		return errors.New("set HELM to the path of helm, as the Makefile does")
	}
	if work, err = os.MkdirTemp("", "smcp-charts-"); err != nil {
		return err
	}
	testserver.AtExit(func() { os.RemoveAll(work) })
	for _, chart := range []string{gatewayChart, "smcp-sidecar", exampleChart} {
		if err := os.CopyFS(filepath.Join(work, chart), os.DirFS(filepath.Join("..", chart))); err != nil {
			return err
		}
	}
	build := exec.Command("go", "build", "-o", binary(), "./cmd/smcp")
	build.Dir = "../.."
	if _, err := output(build); err != nil {
		return err
	}
	_, err = helm("dependency", "update", exampleChart)
	return err
}

func binary() string { return filepath.Join(work, "bin", "smcp") }

// helm gets none of the user's environment, and so no kubeconfig.
func helm(args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, os.Getenv("HELM"), args...)
	cmd.Dir, cmd.Env = work, []string{"HOME=" + work, "KUBECONFIG=" + os.DevNull}
	return output(cmd)
}

// output returns standard output. The error holds standard error.
func output(cmd *exec.Cmd) (string, error) {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s", cmd, err, &stderr)
	}
	return string(stdout), err
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func writeFile(t *testing.T, name, text string) string {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(name), 0o750))
	check(t, os.WriteFile(name, []byte(text), 0o600))
	return name
}

func readFile(t *testing.T, name string) string {
	t.Helper()
	data, err := os.ReadFile(name)
	check(t, err)
	return string(data)
}

// valueFlags takes the names of a chart's examples, and values as YAML.
func valueFlags(t *testing.T, chart string, values ...string) (flags []string) {
	for _, value := range values {
		file := filepath.Join(chart, "examples", value)
		if !strings.HasSuffix(value, ".yaml") {
			file = writeFile(t, filepath.Join(t.TempDir(), "values.yaml"), value)
		}
		flags = append(flags, "--values", file)
	}
	return flags
}

func wantText(t *testing.T, got string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(got, want) {
			t.Errorf("want %q in:\n%s", want, got)
		}
	}
}

func wantFailure(t *testing.T, err error, reasons ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("it succeeded; want a failure with %q", reasons)
	}
	_, stderr, _ := strings.Cut(err.Error(), "\n")
	wantText(t, stderr, reasons...)
}
