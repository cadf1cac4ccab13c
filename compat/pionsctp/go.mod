module github.com/pion/sctp

go 1.25

replace github.com/sctp/sctp => ../../

require (
	github.com/pion/logging v0.2.4
	github.com/sctp/sctp v0.0.0
)

require golang.org/x/sys v0.41.0 // indirect
