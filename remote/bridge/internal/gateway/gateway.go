// Package gateway is the call-back server from which a Bridge pulls deposits.
// It answers only to its own credentials, and never turns a URL into a path.
package gateway

import (
	"crypto/subtle"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/durafs/durafs/remote"
)

// File is a frozen staged file.
type File struct {
	*os.File
	Version string
	Digests remote.Digests
}

// Config sets up a Server.
type Config struct {
	Listen string
	// URL is how the Bridge reaches Listen. The default is made from Listen.
	URL string
	// CertFile and KeyFile turn on TLS.
	CertFile, KeyFile string
	// Bridge is the host name from which pulls will come.
	Bridge         string
	User, Password string
	// Open fails with [fs.ErrNotExist] unless the deposit has that file staged.
	Open func(deposit, id string) (File, error)
	// Sent grows by each byte of content that is served.
	Sent   *atomic.Int64
	Logger *slog.Logger
}

// Check finds the mistakes that show without listening.
func (c Config) Check() error {
	if c.Listen == "" {
		if c.URL+c.CertFile+c.KeyFile != "" {
			return errors.New("--gateway-url, --gateway-cert and --gateway-key need --gateway-listen")
		}
		return nil
	}
	if _, _, err := net.SplitHostPort(c.Listen); err != nil {
		return fmt.Errorf("--gateway-listen %q: write HOST:PORT or :PORT", c.Listen)
	}
	if (c.CertFile == "") != (c.KeyFile == "") {
		return errors.New("--gateway-cert and --gateway-key go together")
	}
	address, err := url.Parse(c.URL)
	if c.URL != "" && (err != nil || address.Scheme != "http" && address.Scheme != "https" || address.Host == "" ||
		address.User != nil || strings.ContainsAny(c.URL, "?#")) {
		return errors.New("--gateway-url must be http:// or https://, a host and perhaps a path, with no login or query")
	}
	return nil
}

// Server serves GET /DEPOSIT/ID.
type Server struct {
	config Config
	// prefix is the path of the URL, which a proxy in front may or may not remove.
	prefix string
	http   *http.Server
	served chan struct{}
}

// Start listens and serves until Close.
func Start(config Config) (*Server, error) {
	listener, scheme, err := listen(config)
	if err != nil {
		return nil, err
	}
	if config.URL == "" {
		config.URL = scheme + "://" + reachableAt(config, listener.Addr().(*net.TCPAddr))
	}
	config.URL = strings.TrimRight(config.URL, "/")
	address, err := url.Parse(config.URL)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("give --gateway-url: %w", err), listener.Close())
	}
	s := &Server{config: config, prefix: address.Path, served: make(chan struct{})}
	s.http = &http.Server{
		Handler:           s,
		ReadHeaderTimeout: time.Minute,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(config.Logger.Handler(), slog.LevelDebug),
	}
	go func() {
		defer close(s.served)
		_ = s.http.Serve(listener)
	}()
	return s, nil
}

func listen(config Config) (_ net.Listener, scheme string, _ error) {
	var secure *tls.Config
	if config.CertFile != "" {
		certificate, err := tls.LoadX509KeyPair(config.CertFile, config.KeyFile)
		if err != nil {
			return nil, "", fmt.Errorf("--gateway-cert and --gateway-key: %w", err)
		}
		secure = &tls.Config{Certificates: []tls.Certificate{certificate}}
	}
	listener, err := net.Listen("tcp", config.Listen)
	switch {
	case err != nil:
		return nil, "", fmt.Errorf("--gateway-listen: %w", err)
	case secure != nil:
		return tls.NewListener(listener, secure), "https", nil
	}
	return listener, "http", nil
}

// reachableAt replaces a wildcard with this machine's address on the way to the Bridge.
func reachableAt(config Config, bound *net.TCPAddr) string {
	host, _, _ := net.SplitHostPort(config.Listen)
	if bound.IP.IsUnspecified() {
		host, _ = os.Hostname()
		// Connecting by UDP picks a route and sends nothing.
		if route, err := net.Dial("udp", net.JoinHostPort(config.Bridge, "443")); err == nil {
			host = route.LocalAddr().(*net.UDPAddr).IP.String()
			_ = route.Close()
		}
	}
	return net.JoinHostPort(host, fmt.Sprint(bound.Port))
}

// URL is the address to register. It ends with no slash.
func (s *Server) URL() string { return s.config.URL }

// Close cuts the pulls under way.
func (s *Server) Close() error {
	err := s.http.Close()
	<-s.served
	return err
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	user, password, _ := r.BasicAuth()
	if subtle.ConstantTimeCompare([]byte(user+":"+password), []byte(s.config.User+":"+s.config.Password)) != 1 {
		w.Header().Set("WWW-Authenticate", `Basic realm="durafs"`)
		http.Error(w, "this server answers only the Bridge that it registered with", http.StatusUnauthorized)
		return
	}
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "files can only be read", http.StatusMethodNotAllowed)
		return
	}
	deposit, id, _ := strings.Cut(strings.TrimLeft(strings.TrimPrefix(r.URL.Path, s.prefix+"/"), "/"), "/")
	file, err := s.config.Open(deposit, id)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		http.Error(w, "no such file is staged", http.StatusNotFound)
	case err != nil:
		s.config.Logger.Error("cannot serve a staged file to the Bridge", "cause", err)
		http.Error(w, "the staged file cannot be read", http.StatusInternalServerError)
	default:
		defer file.Close()
		send(counted{w, s.config.Sent}, r, file)
	}
}

type counted struct {
	http.ResponseWriter
	total *atomic.Int64
}

func (c counted) Write(p []byte) (int, error) {
	c.total.Add(int64(len(p)))
	return c.ResponseWriter.Write(p)
}

func send(w http.ResponseWriter, r *http.Request, file File) {
	if version := r.URL.Query().Get("versionId"); version != "" && version != file.Version {
		http.Error(w, "no such version is staged", http.StatusNotFound)
		return
	}
	// A Bridge may send If-Match unquoted, which ServeContent would refuse.
	if wanted := strings.ToLower(strings.Trim(r.Header.Get("If-Match"), `" `)); wanted != "" && wanted != "*" &&
		!slices.ContainsFunc(file.Digests, func(digest remote.Digest) bool { return digest.Hex == wanted }) {
		http.Error(w, "the staged file has another checksum", http.StatusPreconditionFailed)
		return
	}
	r.Header.Del("If-Match")
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("ETag", `"`+file.Digests[0].Hex+`"`)
	if file.Version != "" {
		w.Header().Set("X-Otm-Version-Id", file.Version)
	}
	http.ServeContent(w, r, "", time.Time{}, file.File)
}
