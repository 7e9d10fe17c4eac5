package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/durafs/durafs/internal/httpserve"
)

// serverType is one kind of server that "durafs serve" can run.
type serverType struct {
	// name is the value of --type.
	name string
	// path ends the URL that clients are given.
	path string
	// folder is the default DIR, below the XDG data folder.
	folder string
	// addFlags defines the flags of this kind alone, and may be nil.
	addFlags func(flags *pflag.FlagSet)
	open     func(config serverConfig, flags *pflag.FlagSet) (service, error)
}

// serverConfig has no empty field.
type serverConfig struct {
	dir, user, password string
	logger              *slog.Logger
}

type service interface {
	http.Handler
	io.Closer
}

var serverTypes = map[string]serverType{}

func registerServer(s serverType) { serverTypes[s.name] = s }

func init() { registerCommand(newServeCommand) }

func newServeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve [flags] [DIR]",
		Short: "Serve the embedded store over HTTP",
		Long: `Serve the store in DIR through DuraCloud's DuraStore API, until interrupted. A
new or empty DIR gets one space, "archive". The default DIR is the one that
"durafs mount" uses when it has no URL.

Every request needs the login. The user is --user, DURAFS_USER or "durafs". The
password comes from --password-file or DURAFS_PASSWORD; without either, durafs
makes one and says which file holds it.`,
		Example: `  durafs serve
  durafs serve --listen 127.0.0.1:9000 --user ann --password-file ~/pw /srv/store`,
		Args: cobra.MaximumNArgs(1),
		RunE: runServe,
	}
	flags := cmd.Flags()
	flags.String("listen", "127.0.0.1:8080", "`address` to listen on, as HOST:PORT; port 0 picks a free one")
	flags.String("type", embeddedType, "`kind` of server: "+strings.Join(serverNames(), " or "))
	flags.String("user", "", "`name` that clients log in with")
	addPathFlag(flags, "password-file", "file that holds the password that clients log in with")
	for _, kind := range serverTypes {
		if kind.addFlags != nil {
			kind.addFlags(flags)
		}
	}
	return cmd
}

func serverNames() []string { return slices.Sorted(maps.Keys(serverTypes)) }

func runServe(cmd *cobra.Command, args []string) (err error) {
	flags := cmd.Flags()
	name, _ := flags.GetString("type")
	kind, known := serverTypes[name]
	if !known {
		return usageErrorf("durafs cannot serve the type %q%s", name, didYouMean(name, serverNames()))
	}
	config := serverConfig{logger: slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))}
	if config.dir, err = serverDir(kind, strings.Join(args, "")); err != nil {
		return err
	}
	address, _ := flags.GetString("listen")
	listener, err := listenForClients("--listen", address)
	if err != nil {
		return err
	}
	defer listener.Close()
	passwordFile, err := config.findLogin(flags)
	if err != nil {
		return err
	}
	server, err := kind.open(config, flags)
	if err != nil {
		return err
	}
	if !listener.Addr().(*net.TCPAddr).IP.IsLoopback() {
		config.logger.Warn("other machines can connect, and HTTP shows the password to the network; put a TLS proxy in front")
	}
	fmt.Fprintf(cmd.OutOrStdout(), "Serving %s at http://%s%s\nLog in as %s, with the password in %s\n",
		printable(config.dir), listener.Addr(), kind.path, printable(config.user), printable(cmp.Or(passwordFile, "DURAFS_PASSWORD")))
	return errors.Join(httpserve.Run(cmd.Context(), listener, server, config.logger), server.Close())
}

func serverDir(kind serverType, given string) (string, error) {
	if given != "" {
		return filepath.Abs(given)
	}
	home, err := dataHome()
	return filepath.Join(home, kind.folder), err
}

// listenForClients takes an address with no host for loopback.
func listenForClients(flag, address string) (net.Listener, error) {
	if !strings.Contains(address, ":") {
		address = ":" + address
	}
	host, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = net.LookupPort("tcp", port)
	}
	if err != nil || port == "" {
		return nil, usageErrorf("%s needs HOST:PORT, such as 127.0.0.1:8080", flag)
	}
	listener, err := net.Listen("tcp", net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port))
	if err != nil {
		return nil, fmt.Errorf("%w; name another address with %s", err, flag)
	}
	return listener, nil
}
