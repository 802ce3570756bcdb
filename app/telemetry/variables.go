package telemetry

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fxkit/fxkit/internal/shared/tlsconf"
)

// These follow the variables of OpenTelemetry's specification, which has a value that
// is not understood ignored with a warning. The SDK reads those of samplers, batches and limits itself.

const protobuf, grpcProtocol = "http/protobuf", "grpc"

// exporterVariable returns the variable for traces, or else that for all signals.
func exporterVariable(variable func(string) string, name string) string {
	return cmp.Or(variable("OTEL_EXPORTER_OTLP_TRACES_"+name), variable("OTEL_EXPORTER_OTLP_"+name))
}

func (c *config) warn(format string, args ...any) {
	c.warnings = append(c.warnings, fmt.Sprintf(format, args...))
}

// readExport settles where spans go. It leaves Endpoint empty if nowhere.
func (c *config) readExport(variable func(string) string) error {
	switch disabled := strings.ToLower(variable("OTEL_SDK_DISABLED")); disabled {
	case "", "false", "true":
		c.disabled = disabled == "true"
	default:
		c.warn("OTEL_SDK_DISABLED is neither true nor false, and is ignored")
	}
	exporters := strings.Fields(strings.ReplaceAll(strings.ToLower(variable("OTEL_TRACES_EXPORTER")), ",", " "))
	for _, name := range exporters {
		if name != "otlp" && name != "none" {
			c.warn("OTEL_TRACES_EXPORTER names %q, which is ignored; there are otlp and none", name)
		}
	}
	asked := slices.Contains(exporters, "otlp")
	if c.disabled || slices.Contains(exporters, "none") && !asked {
		c.Endpoint = ""
		return nil
	}
	c.readProtocol(variable)
	c.timeout = 10 * time.Second
	if text := exporterVariable(variable, "TIMEOUT"); text != "" {
		if ms, err := strconv.ParseUint(text, 10, 31); err == nil && ms > 0 {
			c.timeout = time.Duration(ms) * time.Millisecond
		} else {
			c.warn("OTEL_EXPORTER_OTLP_TIMEOUT is not a number of milliseconds above 0, and is ignored")
		}
	}
	return c.readEndpoint(variable, asked)
}

// readProtocol takes the variable only along with the variables' endpoint, since it says nothing about another.
func (c *config) readProtocol(variable func(string) string) {
	ambient := strings.ToLower(exporterVariable(variable, "PROTOCOL"))
	if !slices.Contains([]string{"", protobuf, "http/json", grpcProtocol}, ambient) {
		c.warn("OTEL_EXPORTER_OTLP_PROTOCOL is %q, which is ignored; there are http/protobuf, http/json and grpc", ambient)
		ambient = ""
	}
	if c.Endpoint != "" && ambient == grpcProtocol {
		ambient = ""
	}
	c.Protocol = cmp.Or(c.Protocol, ambient, protobuf)
}

func (c *config) readCertificates(variable func(string) string) {
	if authority := exporterVariable(variable, "CERTIFICATE"); authority != "" && !c.HTTP.HasTrust() {
		c.HTTP.TrustPEM = &tlsconf.PEMTrust{CertPaths: []string{authority}}
	}
	if own := exporterVariable(variable, "CLIENT_CERTIFICATE"); own != "" && !c.HTTP.HasKeys() {
		c.HTTP.PEM = &tlsconf.PEMKeys{CertPath: own, KeyPath: exporterVariable(variable, "CLIENT_KEY")}
	}
}

// readEndpoint takes the variable for traces as it is, and the others as a base.
func (c *config) readEndpoint(variable func(string) string, asked bool) error {
	exact := c.Endpoint == "" && variable("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT") != ""
	text := cmp.Or(c.Endpoint, exporterVariable(variable, "ENDPOINT"))
	switch overGRPC := c.Protocol == grpcProtocol; {
	case text == "" && !asked:
		return nil
	case text == "" && overGRPC:
		text = "http://localhost:4317"
	case text == "":
		text = "http://localhost:4318"
	case strings.Contains(text, "://") || !overGRPC:
	case strings.EqualFold(exporterVariable(variable, "INSECURE"), "true"):
		text = "http://" + text
	default:
		text = "https://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" || u.User != nil {
		return errors.New("it, or else $OTEL_EXPORTER_OTLP_ENDPOINT, is a URL like http://collector:4318; credentials go in headers")
	}
	if c.Protocol != grpcProtocol && !exact && !strings.HasSuffix(u.Path, "/v1/traces") {
		u = u.JoinPath("/v1/traces")
	}
	if u.Scheme == "https" {
		c.readCertificates(variable)
	}
	c.Endpoint = u.String()
	return nil
}

func resourceAttributes(variable func(string) string) map[string]string {
	attributes := map[string]string{}
	for pair := range strings.SplitSeq(variable("OTEL_RESOURCE_ATTRIBUTES"), ",") {
		key, encoded, _ := strings.Cut(pair, "=")
		if value, err := url.PathUnescape(strings.TrimSpace(encoded)); err == nil && value != "" {
			attributes[strings.TrimSpace(key)] = value
		}
	}
	return attributes
}
