package bridge

import (
	"context"
	"crypto/rand"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge/internal/catalogue"
	"github.com/durafs/durafs/remote/bridge/internal/gateway"
	"github.com/durafs/durafs/remote/bridge/internal/otm"
)

var errNoGateway = fmt.Errorf("%w: the Bridge pulls each deposit, so writing needs --gateway-listen", remote.ErrReadOnly)

// prepareCallback keeps the credentials across restarts, so that pulls can go on.
func (s *store) prepareCallback(tx *catalogue.Tx) error {
	const setting = "gateway-login"
	if tx.Setting(setting) == "" {
		tx.SetSetting(setting, "durafs-"+rand.Text()[:8]+":"+rand.Text())
	}
	s.callback.User, s.callback.Password, _ = strings.Cut(tx.Setting(setting), ":")
	return nil
}

// startGateway does nothing for a reader: an account has one registration, and
// it belongs to the writer.
func (s *store) startGateway() (err error) {
	if s.config.ReadOnly || s.options.GatewayListen == "" {
		return nil
	}
	config := s.options.gateway()
	config.User, config.Password = s.callback.User, s.callback.Password
	config.Sent = &s.bytesPulled
	config.Bridge, config.Open, config.Logger = s.client.Base().Hostname(), s.openForBridge, s.log
	if s.gateway, err = gateway.Start(config); err != nil {
		return err
	}
	s.callback.URL = s.gateway.URL()
	s.log.Info("the Bridge will pull deposits from the call-back server", "url", s.callback.URL)
	return nil
}

func (s *store) register(ctx context.Context, api otm.Bridge) error {
	if s.gateway == nil {
		return errNoGateway
	}
	err := api.Register(ctx, s.callback)
	if err != nil && strings.Contains(err.Error(), s.callback.Password) {
		err = fmt.Errorf("%s", strings.ReplaceAll(err.Error(), s.callback.Password, "***"))
	}
	if err != nil {
		return fmt.Errorf("cannot register the call-back %s: %w", s.callback.URL, err)
	}
	return nil
}

func (s *store) openForBridge(deposit, id string) (file gateway.File, _ error) {
	origin, ours := otm.OriginOf(otm.Name{ID: id})
	paths := []string{origin.Path}
	// A path can look like a draft's ID, so both readings are tried.
	if origin, published := otm.OriginOf(otm.Name{Group: deposit, Version: otm.DepositStamp(deposit), ID: id}); published {
		paths, ours = append(paths, origin.Path), true
	}
	if !ours {
		return file, fs.ErrNotExist
	}
	var found catalogue.Record
	err := s.catalogue.View(func(tx *catalogue.Tx) error {
		for _, path := range paths {
			for _, record := range tx.Versions(path) {
				if record.Blob != "" && record.Deposit == deposit && record.Name.ID == id {
					found = record
					return nil
				}
			}
		}
		return fs.ErrNotExist
	})
	if err != nil {
		return file, err
	}
	s.mu.Lock()
	s.pulled[deposit] = true
	s.mu.Unlock()
	content, err := os.Open(s.staged.Path(found.Blob))
	return gateway.File{File: content, Version: found.Name.Version, Digests: found.Digests}, err
}
