//go:build v3

package main

import (
	"github.com/pion/ice/v2"
	"github.com/pion/webrtc/v3"
)

type (
	peerConnection = webrtc.PeerConnection
	dataChannel    = webrtc.DataChannel
	channelInit    = webrtc.DataChannelInit
	channelMessage = webrtc.DataChannelMessage
	description    = webrtc.SessionDescription
)

const typeOffer, typeAnswer = webrtc.SDPTypeOffer, webrtc.SDPTypeAnswer

var gatheringComplete = webrtc.GatheringCompletePromise

func (c *connection) newPeerConnection() (*peerConnection, error) {
	var settings webrtc.SettingEngine
	settings.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	settings.SetNetworkTypes([]webrtc.NetworkType{webrtc.NetworkTypeUDP4})
	return webrtc.NewAPI(webrtc.WithSettingEngine(settings)).NewPeerConnection(webrtc.Configuration{})
}
