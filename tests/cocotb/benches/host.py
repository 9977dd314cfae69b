"""A host for the benches: commands out and frames in, over a UART or the Zynq's mailbox."""

import struct
from array import array

import cocotb
from cocotb.queue import Queue
from cocotb.task import bridge, resume
from cocotb.triggers import Timer
from cocotbext.uart import UartSink, UartSource

from doublewell.contract import frames
from doublewell.contract.frames import Kind
from doublewell.contract.mailbox import MAILBOX
from doublewell.contract.registers import IDENTITY, REGISTERS, entries
from doublewell.link.bridge import Rings


class UartLink:
    def __init__(self, dut, baud=frames.BAUD_RATES[0]):
        self._source = UartSource(dut.uart_0__rx__io, baud=baud)
        self._sink = UartSink(dut.uart_0__tx__io, baud=baud)

    async def send(self, data):
        await self._source.write(data)

    async def receive(self):
        return bytes(await self._sink.read())


class MailboxLink:
    """The bridge's own code, with each of its word accesses made by an AXI master.

    The processor spends `pause` ns more on each word that it reads.
    """

    def __init__(self, master, pause=0):
        self._master, self._pause = master, pause
        self._outgoing, self._incoming = Queue(), Queue()
        self.task = cocotb.start_soon(self._poll())

    def __getitem__(self, index):
        if isinstance(index, slice):
            return array("I", resume(self._read)(range(index.start, index.stop)))
        return resume(self._read)([index])[0]

    async def _read(self, indices):
        words = []
        for index in indices:
            words.append(await self._master.read_dword(MAILBOX.address + 4 * index))
            if self._pause:
                await Timer(self._pause, "ns")
        return words

    def __setitem__(self, index, word):
        resume(self._master.write_dword)(MAILBOX.address + 4 * index, word)

    async def _poll(self):
        rings = await bridge(Rings)(self, MAILBOX._asdict())
        while (data := b"" if self._outgoing.empty() else self._outgoing.get_nowait()) is not None:
            if data:
                await bridge(rings.send)(data)
            self._incoming.put_nowait(await bridge(rings.receive)())
            await Timer(500, "ns")

    async def send(self, data):
        self._outgoing.put_nowait(data)

    async def receive(self):
        return await self._incoming.get()

    async def die(self):
        await self.send(None)
        await self.task


class Host:
    """`streamed` collects the frames that are not replies."""

    def __init__(self, link):
        self.link = link
        self.parser = frames.FrameParser()
        self.streamed = []
        self._replies = Queue()
        self._tag = 0
        cocotb.start_soon(self._listen())

    async def _listen(self):
        while True:
            for frame in self.parser.feed(await self.link.receive()):
                if frame.kind in (Kind.SAMPLES, Kind.MARK):
                    self.streamed.append(frame)
                else:
                    self._replies.put_nowait(frame)

    async def command(self, kind, pairs):
        self._tag = (self._tag + 1) % 256
        await self.link.send(frames.command(kind, self._tag, pairs))
        reply = await self._replies.get()
        assert (reply.kind, reply.tag) == (Kind.REPLY, self._tag)
        return reply.payload

    async def hello(self):
        """The identity's registers by name, and `board`."""
        payload = await self.command(Kind.HELLO, [(IDENTITY.base, len(IDENTITY))])
        words = dict(zip(IDENTITY, struct.unpack(f"<{len(IDENTITY)}I", payload), strict=True))
        name = payload[4 * (IDENTITY["board_0"].address - IDENTITY.base) :][:16]
        return words | {"board": name.rstrip(b"\0").decode()}

    async def write(self, **codes):
        await self.command(Kind.WRITE, entries(codes))

    async def set(self, **values):
        """Write fractions of full scale, and plain integers."""
        await self.write(**{n: REGISTERS[n].format.encode(value) for n, value in values.items()})

    async def get(self, name):
        register = REGISTERS[name]
        payload = await self.command(Kind.READ, [(register.address, 1)])
        return register.format.decode(register.format.from_bits(int.from_bytes(payload, "little")))
