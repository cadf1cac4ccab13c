// The agent for libdatachannel.
import { PeerConnection } from "node-datachannel";
import { serve } from "./serve.js";

await serve((events) => {
  const peer = new PeerConnection("agent", { iceServers: [], disableAutoNegotiation: true });

  function watch(channel) {
    const label = channel.getLabel();
    events.added(label, {
      send: (data) => (typeof data === "string" ? channel.sendMessage(data) : channel.sendMessageBinary(data)),
      close: () => channel.close(),
    });
    const opened = () => channel.isOpen() && events.opened(label, channel.getId());
    channel.onOpen(opened);
    channel.onMessage((data) => events.received(label, data));
    channel.onClosed(() => events.closed(label));
    opened();
  }

  peer.onDataChannel(watch);
  peer.onGatheringStateChange((state) => {
    if (state === "complete") events.described(peer.localDescription().sdp);
  });
  return {
    offer: () => peer.setLocalDescription("offer"),
    answer(sdp) {
      peer.setRemoteDescription(sdp, "offer");
      peer.setLocalDescription("answer");
    },
    accept: (sdp) => peer.setRemoteDescription(sdp, "answer"),
    open: (label, { ordered, ...options }) => watch(peer.createDataChannel(label, { unordered: !ordered, ...options })),
    hangup: () => peer.close(),
  };
});
