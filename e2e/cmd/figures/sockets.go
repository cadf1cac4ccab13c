package main

func socketSections() []section {
	return []section{
		{"sockets", "./sockets", "Sockets|RoundTrip", "1s", 1, renderSockets},
		{"chromium", "./webrtc", "ToChromium", "1x", 1, renderChromium},
		{"usrsctp", "./usrsctp", "Usrsctp", "2x", 1, renderUsrsctp},
	}
}

func renderSockets(r *results, p *page) {
	rate := func(transport, stack string) float64 { return r.get("MB/s", "Sockets", transport, "stack="+stack) }
	c := versus("Throughput over loopback UDP, MB/s", "the transport alone")
	p.header("Transport", "Ours, MB/s", "pion, MB/s", "Alone, MB/s", "Echo of one packet, µs")
	for _, layer := range []named{{"v2", "pion/dtls v2"}, {"v3", "pion/dtls v3"}, {"none", "No DTLS"}} {
		for _, socket := range []named{{"stock", "stock socket"}, {"udp", "package udp"}} {
			name, label := "dtls="+layer.name+"/socket="+socket.name, layer.label+", "+socket.label
			p.row(label, bold(number(rate(name, "ours"))), number(rate(name, "pion")), number(rate(name, "alone")),
				number(r.get("ns/op", "RoundTrip", name)/1000))
			if layer.name != "none" {
				c.add(label, rate(name, "ours"), rate(name, "pion"), rate(name, "alone"))
			}
		}
	}
	const stock, batching = "dtls=v2/socket=stock", "dtls=v2/socket=udp"
	share, gain := rate(stock, "ours")/rate(stock, "alone"), rate(batching, "ours")/rate(stock, "pion")
	p.header("Over pion/dtls v2", "Measured", "Required")
	p.row("Ours on a stock socket, against that DTLS alone", bold(percent(100*share)), required("85 %", share >= 0.85))
	p.row("Ours on package udp, against pion on a stock socket", bold(times(gain)), required("2.5×", gain >= 2.5))
	p.chart("sockets", c.title, c.bars())
}

func renderChromium(r *results, p *page) {
	p.header("To Chromium", "Ours, MB/s", "pion, MB/s", "Ratio")
	for _, link := range []named{{"clean", "Loopback"}, {"lossy", "1 % loss and 50 ms added"}} {
		ours, pion := r.get("MB/s", "ToChromium", "link="+link.name, "stack=ours"), r.get("MB/s", "ToChromium", "link="+link.name, "stack=pion")
		p.row(link.label, bold(number(ours)), number(pion), bold(times(ours/pion)))
	}
}

func renderUsrsctp(r *results, p *page) {
	p.header("Messages", "Ours, MB/s", "usrsctp, MB/s", "Ratio", "Required")
	for _, size := range []named{{"1024", "1 KiB"}, {"16384", "16 KiB"}, {"65536", "64 KiB"}} {
		ours, theirs := r.get("MB/s", "Usrsctp", "size="+size.name, "stack=ours"), r.get("MB/s", "Usrsctp", "size="+size.name, "stack=usrsctp")
		p.row(size.label, bold(number(ours)), number(theirs), bold(times(ours/theirs)), required("5×", ours >= 5*theirs))
	}
}
