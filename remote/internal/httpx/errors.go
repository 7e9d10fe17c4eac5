package httpx

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"syscall"
	"unicode"

	"github.com/durafs/durafs/remote"
)

const excerptLength = 300

var statusErrors = map[int]error{
	http.StatusUnauthorized:          remote.ErrLogin,
	http.StatusForbidden:             remote.ErrDenied,
	http.StatusNotFound:              remote.ErrNotFound,
	http.StatusGone:                  remote.ErrNotFound,
	http.StatusPreconditionFailed:    remote.ErrChanged,
	http.StatusRequestEntityTooLarge: remote.ErrTooLarge,
	http.StatusRequestURITooLong:     remote.ErrNameTooLong,
	http.StatusInsufficientStorage:   remote.ErrNoSpace,
}

// Err is nil for a 2xx reply. Otherwise it is one line about the reply, which
// wraps the error of package remote that its status usually means, if any.
func (r *Reply) Err() error {
	switch kind := statusErrors[r.Status]; {
	case r.OK():
		return nil
	case r.Status == http.StatusUnauthorized && r.client.config.User == "":
		return fmt.Errorf("%w: %s wants a login: set DURAFS_USER and DURAFS_PASSWORD", kind, r.URL.Host)
	case r.Status == http.StatusUnauthorized:
		return fmt.Errorf("%w: %s does not accept the password of user %q: check DURAFS_USER and DURAFS_PASSWORD",
			kind, r.URL.Host, r.client.config.User)
	case kind != nil:
		return r.As(kind)
	}
	return errors.New(r.describe())
}

// As is one line about the reply, which wraps kind.
func (r *Reply) As(kind error) error {
	return fmt.Errorf("%w: %s", kind, r.describe())
}

// IsHTML reports whether the reply says that it is a web page.
func (r *Reply) IsHTML() bool { return isHTML(r.Header.Get("Content-Type")) }

func isHTML(mediaType string) bool {
	return strings.HasPrefix(strings.ToLower(mediaType), "text/html")
}

func (r *Reply) redirect() *url.URL {
	location := r.Header.Get("Location")
	if r.Status/100 != 3 || location == "" {
		return nil
	}
	next, err := r.URL.Parse(location)
	if err != nil {
		return nil
	}
	return next
}

func (r *Reply) subject() string { return r.method + " " + public(r.URL) }

// public leaves out the login and the query, which may hold a signature.
func public(address *url.URL) string {
	return address.Scheme + "://" + address.Host + address.EscapedPath()
}

func (r *Reply) describe() string {
	if r.Recovered {
		return "the reply was lost"
	}
	line := strings.TrimSpace(fmt.Sprintf("%s: %d %s", r.subject(), r.Status, http.StatusText(r.Status)))
	if next := r.redirect(); next != nil {
		return line + ": the server redirects to " + public(next) + ": check the URL"
	}
	if text := r.client.excerpt(string(r.Body)); text != "" && !r.IsHTML() {
		return line + ": " + text
	}
	return line
}

// excerpt makes a server's text fit for a log: short, one line, and without
// any secret that the server echoed.
func (c *Client) excerpt(text string) string {
	var secrets []string
	if password := c.config.Password; password != "" {
		basic := base64.StdEncoding.EncodeToString([]byte(c.config.User + ":" + password))
		secrets = append(secrets, basic, password, url.QueryEscape(password))
	}
	for _, values := range c.config.Header {
		secrets = append(secrets, values...)
	}
	for _, secret := range secrets {
		if secret != "" {
			text = strings.ReplaceAll(text, secret, "***")
		}
	}
	words := strings.FieldsFunc(text, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) })
	if text = strings.Join(words, " "); len(text) > excerptLength {
		text = text[:excerptLength] + "..."
	}
	return strings.ToValidUTF8(text, "")
}

// explain gives the cause of a failed connection, and its cure.
func (r *Reply) explain(err error) error {
	host := r.URL.Host
	if lookup, ok := errors.AsType[*net.DNSError](err); ok {
		return &linkError{err, fmt.Sprintf("unknown host %q (%s): check the URL and the network", lookup.Name, lookup.Err)}
	}
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return &linkError{err, "untrusted certificate at " + host + ": name its authority's certificate with --ca-file"}
	}
	if invalid, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return &linkError{err, fmt.Sprintf("untrusted certificate at %s (%s): check the URL and this machine's clock",
			host, r.client.excerpt(invalid.Err.Error()))}
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return &linkError{err, host + " does not speak TLS: check the port, or use http://"}
	}
	if dial, ok := errors.AsType[*net.OpError](err); ok && errors.Is(err, syscall.ECONNREFUSED) {
		if dial.Op == "proxyconnect" {
			return &linkError{err, "connection refused by the proxy: check HTTPS_PROXY and HTTP_PROXY"}
		}
		return &linkError{err, "connection refused by " + host + ": check the URL's port, and that the server is running"}
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.ECONNRESET) {
		return &linkError{err, r.subject() + ": the server closed the connection"}
	}
	return &linkError{err, r.subject() + ": " + r.client.excerpt(err.Error())}
}

// linkError is a failed connection in the user's words.
type linkError struct {
	cause error
	text  string
}

func (e *linkError) Error() string { return e.text }

// misconfigured reports whether err will last until somebody changes a setting.
func misconfigured(err error) bool {
	link, ok := errors.AsType[*linkError](err)
	return ok && (errors.As(link.cause, new(*tls.CertificateVerificationError)) ||
		errors.As(link.cause, new(tls.RecordHeaderError)))
}

// hopeless reports whether trying again at once is pointless.
func hopeless(err error) bool {
	link, ok := errors.AsType[*linkError](err)
	return ok && (misconfigured(err) || errors.As(link.cause, new(*net.DNSError)) ||
		errors.Is(link.cause, syscall.ECONNREFUSED))
}
