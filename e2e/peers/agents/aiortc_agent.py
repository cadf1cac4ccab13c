"""The agent for aiortc. internal/protocol describes the commands and events."""

import asyncio
import base64
import json
import sys

from aiortc import RTCConfiguration, RTCPeerConnection, RTCSessionDescription

LONGEST_COMMAND = 64 << 20


class Connection:
    def __init__(self, number):
        self.number = number
        self.channels = {}
        # Only an empty list keeps aiortc from its default STUN server.
        self.peer = RTCPeerConnection(RTCConfiguration(iceServers=[]))
        self.peer.on("datachannel", self.watch)

    def report(self, event, **fields):
        print(json.dumps({"event": event, "connection": self.number, **fields}), flush=True)

    def watch(self, channel):
        label = channel.label
        self.channels[label] = channel

        def opened():
            self.report("open", label=label, id=channel.id)

        def received(data):
            text = isinstance(data, str)
            encoded = base64.b64encode(data.encode() if text else data).decode()
            self.report("message", label=label, message={"text": text, "data": encoded})

        channel.on("open", opened)
        channel.on("message", received)
        channel.on("close", lambda: self.report("closed", label=label))
        if channel.readyState == "open":
            opened()

    async def describe(self, description):
        await self.peer.setLocalDescription(description)
        self.report("description", text=self.peer.localDescription.sdp)

    async def offer(self, _):
        await self.describe(await self.peer.createOffer())

    async def answer(self, command):
        await self.peer.setRemoteDescription(RTCSessionDescription(command["sdp"], "offer"))
        await self.describe(await self.peer.createAnswer())

    async def accept(self, command):
        await self.peer.setRemoteDescription(RTCSessionDescription(command["sdp"], "answer"))

    async def open(self, command):
        for label in command["labels"]:
            self.watch(self.peer.createDataChannel(label, **command["options"]))

    async def send(self, command):
        for label in command["labels"]:
            for message in command.get("messages", []):
                data = base64.b64decode(message["data"])
                self.channels[label].send(data.decode() if message["text"] else data)
            if command.get("close"):
                self.channels[label].close()

    async def ping(self, _):
        self.report("pong")

    async def hangup(self, _):
        await self.peer.close()


async def perform(connection, command):
    try:
        await getattr(connection, command["op"])(command)
    except Exception as error:
        connection.report("error", text=f"{command['op']}: {error!r}")


async def main():
    loop = asyncio.get_running_loop()
    commands = asyncio.StreamReader(limit=LONGEST_COMMAND)
    await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(commands), sys.stdin)
    connections, running = {}, set()
    async for line in commands:
        command = json.loads(line)
        number = command["connection"]
        if command["op"] == "create":
            connections[number] = Connection(number)
            continue
        # The loop keeps only weak references to its tasks.
        task = loop.create_task(perform(connections[number], command))
        running.add(task)
        task.add_done_callback(running.discard)
        if command["op"] == "hangup":
            del connections[number]


asyncio.run(main())
