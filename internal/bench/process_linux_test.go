package bench_test

import (
	"bufio"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/internal/testkit/proctest"
)

// launch returns the time from a process's start to its first response, and its resident memory then.
func launch(b *testing.B, binary string) (microseconds, kibibytes float64) {
	cmd := exec.Command(binary)
	cmd.Env = []string{"PORT=0"}
	log, err := cmd.StderrPipe()
	require.NoError(b, err)
	url, client := regexp.MustCompile(`url=(\S+)`), &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	began := time.Now()
	require.NoError(b, cmd.Start())
	defer func() { _, _ = cmd.Process.Kill(), cmd.Wait() }()
	line, err := bufio.NewReader(log).ReadString('\n')
	require.NoError(b, err)
	_, body := proctest.Get(client, url.FindStringSubmatch(line)[1]+"/hello")
	took := time.Since(began)
	require.Equal(b, "Hello world!", body)
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", cmd.Process.Pid))
	require.NoError(b, err)
	kibibytes, err = strconv.ParseFloat(string(regexp.MustCompile(`VmRSS:\s*(\d+)`).FindSubmatch(status)[1]), 64)
	require.NoError(b, err)
	return float64(took.Microseconds()), kibibytes
}

func BenchmarkProcess(b *testing.B) {
	dir, names := b.TempDir(), []string{"fxkit", "validated", "bare"}
	for i, source := range []string{"../../examples/hello", "plain", "plain"} {
		out, err := exec.CommandContext(b.Context(), "go", "build", "-C", source, "-tags", names[i], "-o", filepath.Join(dir, names[i])).CombinedOutput()
		require.NoError(b, err, "%s", out)
	}
	var times, sizes [3][]float64
	for b.Loop() {
		for i, name := range names {
			took, size := launch(b, filepath.Join(dir, name))
			times[i], sizes[i] = append(times[i], took), append(sizes[i], size)
		}
	}
	b.ReportMetric(0, "ns/op")
	for unit, values := range map[string][3][]float64{"µs": times, "KiB": sizes} {
		for i, name := range names {
			b.ReportMetric(median(values[i]), name+"-"+unit)
			if i > 0 {
				b.ReportMetric(median(values[0])/median(values[i]), "fxkit/"+name+"-"+unit)
			}
		}
	}
}
