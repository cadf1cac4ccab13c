package udp

import (
	"errors"
	"net"
	"time"

	"github.com/sctp/sctp/internal/udpsock"
)

var errNotConnected = errors.New("udp: the socket is not connected")

// Dial opens a socket to address. The network is "udp", "udp4" or "udp6", and the address
// is as for [net.Dial]. Nothing is sent until the first write.
func Dial(network, address string) (*Conn, error) {
	remote, err := net.ResolveUDPAddr(network, address)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	socket, err := net.DialUDP(network, nil, remote)
	if err != nil {
		return nil, err
	}
	return NewConn(socket)
}

// NewConn takes over a connected socket, for a caller that chooses the local address or
// sets socket options. It enlarges the socket's buffers. Closing the conn closes the socket.
func NewConn(connected *net.UDPConn) (*Conn, error) {
	if connected.RemoteAddr() == nil {
		return nil, errNotConnected
	}
	socket := udpsock.Adopt(connected)
	return newConn(socket, socket.RemoteAddr(), ownSocket{socket}), nil
}

// ownSocket is the link of a conn that has a socket to itself, and reads it in the caller's goroutine.
type ownSocket struct{ socket *udpsock.Socket }

func (s ownSocket) receive(<-chan struct{}) ([][]byte, error) {
	packets, _, err := s.socket.ReadPackets()
	return packets, err
}

func (s ownSocket) setReadDeadline(t time.Time) error  { return s.socket.SetReadDeadline(t) }
func (s ownSocket) setWriteDeadline(t time.Time) error { return s.socket.SetWriteDeadline(t) }
func (s ownSocket) close() error                       { return s.socket.Close() }
