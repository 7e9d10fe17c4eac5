package control

import (
	"context"
	"fmt"
	"net"
	"os"

	"golang.org/x/sys/unix"
)

const socketName = "control.sock"

// withAddress names the socket through a descriptor of its directory, because
// an address holds only 107 bytes.
func withAddress(stateDir string, use func(address string) error) error {
	dir, err := os.Open(stateDir)
	if err != nil {
		return err
	}
	defer dir.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), socketName))
}

func dialSocket(ctx context.Context, stateDir string) (conn net.Conn, err error) {
	err = withAddress(stateDir, func(address string) error {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", address)
		return err
	})
	return conn, err
}

func listenSocket(stateDir string) (net.Listener, error) {
	var listener *net.UnixListener
	err := withAddress(stateDir, func(address string) (err error) {
		if listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: address}); err != nil {
			return err
		}
		// The address means something else once the descriptor is closed.
		listener.SetUnlinkOnClose(false)
		if err = os.Chmod(address, 0o600); err != nil {
			listener.Close()
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return ownerListener{listener}, nil
}

// ownerListener hangs up on everyone but this process's user and root.
type ownerListener struct{ *net.UnixListener }

func (l ownerListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.AcceptUnix()
		if err != nil {
			return nil, err
		}
		if fromOwner(conn) {
			return conn, nil
		}
		conn.Close()
	}
}

func fromOwner(conn *net.UnixConn) (owner bool) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return false
	}
	err = raw.Control(func(fd uintptr) {
		peer, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
		owner = err == nil && (peer.Uid == 0 || int(peer.Uid) == os.Geteuid())
	})
	return err == nil && owner
}
