"""Runs a block in Amaranth's simulator. Cycle n is what a signal holds just before edge n."""

from collections import defaultdict
from functools import cache, reduce

from amaranth import ClockDomain, Module, Signal
from amaranth.hdl import Fragment
from amaranth.sim import Simulator


class Bench:
    """One block, compiled once and reset before each run.

    Signals go by dotted paths from the block, such as `controls.share` or `packets.0.kind`.
    One that is not a port goes by the name it has inside.
    """

    def __init__(self, block):
        self.block = block
        self._script = None
        self._fragment = Fragment.get(block, None)
        top = Module()
        top.domains.sync = ClockDomain()
        top.submodules.block = self._fragment
        self._simulator = Simulator(top)
        self._simulator.add_clock(1e-6)
        self._simulator.add_testbench(self._play)

    def __getitem__(self, path):
        def step(parent, name):
            return parent[int(name)] if name.isdigit() else getattr(parent, name)

        if not hasattr(self.block, path.split(".")[0]):
            return inner_signal(self._fragment, path)
        return reduce(step, path.split("."), self.block)

    def run(self, script):
        """Run `async def script(ctx)` from reset."""
        if self._script:
            self._simulator.reset()
        self._script = script
        self._simulator.run()

    async def _play(self, ctx):
        await self._script(ctx)

    def trace(self, cycles, inputs, watch, *, send=None):
        """The watched signals on every cycle, as lists by name.

        An input is a constant, a list by cycle, or a dict of changes by cycle. `send` gives
        streams their words, each offered until it is taken; None is a cycle with no offer.
        """
        changes = defaultdict(list)
        for name, wave in inputs.items():
            signal, last = self[name], None
            wave = {0: wave} if isinstance(wave, int) else wave
            for cycle, value in sorted(wave.items()) if isinstance(wave, dict) else enumerate(wave):
                if value != last:
                    changes[cycle].append((signal, value))
                last = value
        senders = [_Sender(self[name], words) for name, words in (send or {}).items()]
        signals = [self[name] for name in watch] + [sender.stream.ready for sender in senders]
        rows = []

        async def script(ctx):
            for cycle in range(cycles):
                for signal, value in changes.get(cycle, ()):
                    ctx.set(signal, value)
                for sender in senders:
                    sender.offer(ctx)
                _, _, *row = await ctx.tick().sample(*signals)
                for sender, ready in zip(senders, row[len(watch) :], strict=True):
                    sender.advance(ready)
                rows.append(row)

        self.run(script)
        return {name: [row[column] for row in rows] for column, name in enumerate(watch)}


class _Sender:
    def __init__(self, stream, words):
        self.stream, self._words = stream, iter(words)
        self._word, self._offered = next(self._words, None), None

    def offer(self, ctx):
        if self._word != self._offered:
            ctx.set(self.stream.valid, self._word is not None)
            ctx.set(self.stream.payload, self._word or 0)
            self._offered = self._word

    def advance(self, ready):
        if ready or self._word is None:
            self._word = next(self._words, None)


@cache
def bench(block, **parameters):
    return Bench(block(**parameters))


def inner_signals(fragment, name):
    """The signals of that name which a fragment, or one below it, drives."""
    found = {
        id(signal): signal
        for statements in fragment.statements.values()
        for statement in statements
        for signal in statement._lhs_signals()
        if isinstance(signal, Signal) and signal.name == name
    }
    for below, *_ in fragment.subfragments:
        found |= {id(signal): signal for signal in inner_signals(below, name)}
    return list(found.values())


def inner_signal(fragment, name):
    found = inner_signals(fragment, name)
    assert len(found) == 1, f"{len(found)} signals are called {name}"
    return found[0]


def pulses(*cycles):
    """An input that is high on these cycles only."""
    return {0: 0} | {cycle + 1: 0 for cycle in cycles} | dict.fromkeys(cycles, 1)


def writing(entries, start=0):
    """The inputs that put (address, word) entries on a block's `writes`, one a cycle."""
    entries = list(entries)
    return {
        "writes.valid": {start: 1, start + len(entries): 0},
        "writes.address": {cycle: entry[0] for cycle, entry in enumerate(entries, start)},
        "writes.word": {cycle: entry[1] for cycle, entry in enumerate(entries, start)},
    }


def high(wave):
    """The cycles on which a wave is not zero."""
    return [cycle for cycle, value in enumerate(wave) if value]


def edges(wave):
    """The cycles on which a wave has a new value."""
    return [cycle for cycle in range(1, len(wave)) if wave[cycle] != wave[cycle - 1]]


def taken(seen, stream):
    """The words that moved on a stream whose three signals were watched."""
    columns = (seen[name] for name in handshake(stream))
    return [word for word, valid, ready in zip(*columns, strict=True) if valid and ready]


def handshake(stream):
    return [f"{stream}.{name}" for name in ("payload", "valid", "ready")]
