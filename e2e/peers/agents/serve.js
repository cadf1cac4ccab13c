// The part that the agents on Node.js share. internal/protocol describes the commands and events.
import { createInterface } from "node:readline";

// serve performs the commands on standard input. connect makes one library's side of a connection.
export async function serve(connect) {
  const connections = new Map();
  for await (const line of createInterface({ input: process.stdin })) {
    const command = JSON.parse(line);
    if (command.op === "create") {
      connections.set(command.connection, operations(command.connection, connect));
      continue;
    }
    const connection = connections.get(command.connection);
    connection[command.op](command).catch((error) => connection.report("error", { text: `${command.op}: ${error}` }));
    if (command.op === "hangup") connections.delete(command.connection);
  }
  process.exit();
}

function operations(connection, connect) {
  const report = (event, fields) => console.log(JSON.stringify({ event, connection, ...fields }));
  const channels = new Map();
  const peer = connect({
    described: (text) => report("description", { text }),
    added: (label, channel) => channels.set(label, channel),
    opened: (label, id) => report("open", { label, id }),
    closed: (label) => report("closed", { label }),
    received(label, data) {
      const message = { text: typeof data === "string", data: Buffer.from(data).toString("base64") };
      report("message", { label, message });
    },
  });
  return {
    report,
    offer: async () => peer.offer(),
    answer: async ({ sdp }) => peer.answer(sdp),
    accept: async ({ sdp }) => peer.accept(sdp),
    ping: async () => report("pong"),
    hangup: async () => peer.hangup(),
    open: async ({ labels, options }) => labels.forEach((label) => peer.open(label, options)),
    async send({ labels, messages = [], close }) {
      for (const channel of labels.map((label) => channels.get(label))) {
        for (const { text, data } of messages) {
          const bytes = Buffer.from(data, "base64");
          channel.send(text ? bytes.toString() : bytes);
        }
        if (close) channel.close();
      }
    },
  };
}
