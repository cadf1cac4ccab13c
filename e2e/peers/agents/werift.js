// The agent for werift.
import { RTCPeerConnection } from "werift";
import { serve } from "./serve.js";

// werift passes over veth interfaces, so it is told its address.
const host = process.argv[2];

// werift throws from its packet handlers, which would end every connection in this process.
process.on("unhandledRejection", (error) => console.error(error));

await serve((events) => {
  const peer = new RTCPeerConnection({ iceServers: [], iceUseIpv6: false, iceAdditionalHostAddresses: [host] });

  function watch(channel) {
    const { label } = channel;
    events.added(label, channel);
    channel.onMessage.subscribe((data) => events.received(label, data));
    const changed = (state) => {
      if (state === "open") events.opened(label, channel.id);
      if (state === "closed") events.closed(label);
    };
    channel.stateChanged.subscribe(changed);
    changed(channel.readyState);
  }

  async function describe(description) {
    for (const { connection } of peer.iceTransports) {
      // Given no STUN server, werift falls back on a public one.
      connection.stunServer = undefined;
      // Its ICE gives up after 1.5 s, which the signalling can take on a busy machine.
      connection.checkRequestOptions = () => ({ retransmissions: 9 });
    }
    await peer.setLocalDescription(description);
    if (peer.iceTransports.some(({ connection }) => connection.stunServer)) throw new Error("werift has a STUN server");
    events.described(peer.localDescription.sdp);
  }

  peer.onDataChannel.subscribe(watch);
  return {
    offer: async () => describe(await peer.createOffer()),
    async answer(sdp) {
      await peer.setRemoteDescription({ type: "offer", sdp });
      await describe(await peer.createAnswer());
    },
    accept: (sdp) => peer.setRemoteDescription({ type: "answer", sdp }),
    open: (label, options) => watch(peer.createDataChannel(label, options)),
    hangup: () => peer.close(),
  };
});
