package udpsock

import (
	"syscall"

	"golang.org/x/sys/windows"
)

const errTooLarge = windows.WSAEMSGSIZE

var lossErrnos = []syscall.Errno{
	windows.WSAECONNRESET, windows.WSAENETRESET, windows.WSAECONNREFUSED, windows.ERROR_PORT_UNREACHABLE, // ICMP
	windows.WSAEHOSTUNREACH, windows.WSAEHOSTDOWN, windows.WSAENETUNREACH, windows.WSAENETDOWN, windows.WSAEADDRNOTAVAIL, // no route for now
	windows.WSAEACCES,  // a firewall
	windows.WSAENOBUFS, // the interface's queue is full
}
