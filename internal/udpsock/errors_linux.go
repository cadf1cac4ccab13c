package udpsock

import "syscall"

const errTooLarge = syscall.EMSGSIZE

var lossErrnos = []syscall.Errno{
	syscall.ECONNREFUSED, syscall.ENOPROTOOPT, syscall.EPROTO, syscall.ENONET, // ICMP
	syscall.EHOSTUNREACH, syscall.EHOSTDOWN, syscall.ENETUNREACH, syscall.ENETDOWN, syscall.EADDRNOTAVAIL, // no route for now
	syscall.EPERM, syscall.EACCES, // a firewall
	syscall.ENOBUFS, // the interface's queue is full
}
