//go:build unix

package direct

import (
	"errors"
	"net"
	"syscall"
)

// isQuiet reports whether the server has neither closed an idle connection nor sent anything on it, which would be
// taken for the next request's response.
func isQuiet(conn net.Conn) (quiet bool) {
	socket, isSocket := conn.(syscall.Conn)
	if !isSocket {
		return false
	}
	raw, err := socket.SyscallConn()
	return err == nil && raw.Read(func(fd uintptr) bool {
		_, err := syscall.Read(int(fd), make([]byte, 1))
		quiet = errors.Is(err, syscall.EAGAIN)
		return true
	}) == nil && quiet
}
