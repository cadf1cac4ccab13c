// Package pion tests this library against pion/sctp and pion/datachannel. All but the run over
// pion's vnet use the simulated network in virtual time, so plain go test will do.
package pion
