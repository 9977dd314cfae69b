"""The controller: signal path, sequencer and link, joined by the registers."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import cdc, wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.features import Feature
from doublewell.contract.formats import POSITION, SAMPLE
from doublewell.contract.frames import PROTOCOL_VERSION, Fault
from doublewell.contract.reactions import CONTROL_LAGS
from doublewell.contract.registers import (
    BOARD_NAME_WORDS,
    MAGIC,
    MICROVOLTS,
    Action,
    map_hash,
    sections_with,
)
from doublewell.contract.timing import COMPARATOR_LATENCY, TABLE_LATENCY

from .arithmetic import delayed, history, registered, rescale, saturate, shape
from .config import DeviceConfig
from .environment.processor import OBSERVED, Processor
from .environment.reporter import Reporter
from .link.capturer import Capturer
from .link.commands import CommandHandler
from .link.framer import Framer
from .link.registers import RegisterFile
from .link.streamer import Streamer
from .ports import BYTES, samples
from .sequencer.metering import Metering
from .sequencer.player import Player
from .sequencer.reactor import Reactor
from .signal.guard import Guard
from .signal.innovation import Correlator
from .signal.path import SignalPath

_MONITOR_LEVEL = SAMPLE.encode(0.5)


def _defaults(config: DeviceConfig) -> dict[str, int]:
    name, contents = config.board.encode("ascii"), config.contents
    return {
        "magic": MAGIC,
        "protocol": PROTOCOL_VERSION,
        "build_id": config.build_id,
        "clock": config.clock,
        "sample_period": config.sample_period,
        "adc_bits": config.adc_bits,
        "dac_bits": config.dac_bits,
        "link_rate": config.link_rate,
        "comparator_latency": COMPARATOR_LATENCY,
        "table_latency": TABLE_LATENCY,
        "features": contents.features,
        "map_hash": map_hash(contents.features),
        "capture_samples": contents.capture_samples * (Feature.CAPTURE in contents.features),
        "sequence_segments": contents.sequence_segments,
        "input_range": round(config.input_range * MICROVOLTS),
        "output_range": round(config.output_range * MICROVOLTS),
    } | {
        f"board_{i}": int.from_bytes(name[4 * i : 4 * i + 4], "little")
        for i in range(BOARD_NAME_WORDS)
    }


class Core(wiring.Component):
    """All that a device is, but for the built-in cantilever. Its words are SAMPLEs.

    Members
    -------
    model_saturated : In, counted among the faults
    others : as for `DeviceLogic`
    """

    adc: Any
    dac: Any
    rx: Any
    tx: Any
    monitor: Signal
    trigger_in: Signal
    trigger_out: Signal
    model_saturated: Signal
    enabled: Signal
    well: Signal
    clipping: Signal

    def __init__(self, config: DeviceConfig) -> None:
        self._contents, features = config.contents, config.contents.features
        self.registers = RegisterFile(defaults=_defaults(config), sections=sections_with(features))
        self.path = SignalPath(adc_bits=config.adc_bits, dac_bits=config.dac_bits)
        self.metering = Metering()
        self._dac_bits = config.dac_bits
        self._bath_saturated, self._environment_saturated = Signal(), Signal()
        super().__init__(
            {"adc": In(samples()), "dac": Out(samples()), "rx": In(BYTES), "tx": Out(BYTES)}
            | {"monitor": Out(shape(SAMPLE)), "trigger_in": In(1), "trigger_out": Out(1)}
            | {"model_saturated": In(1), "enabled": Out(1), "well": Out(1), "clipping": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m, features = Module(), self._contents.features
        m.submodules.registers = registers = self.registers
        m.submodules.path = path = self.path
        m.submodules.guard = guard = Guard()
        m.submodules.player = player = Player(self._contents)
        m.submodules.streamer = streamer = Streamer()
        for block in (path, *path.blocks.values(), guard, player, streamer, streamer.decimator):
            registers.attach(m, block)

        # In order of priority: a capture can wait, and the stream cannot.
        sources = [streamer.marks, self.metering.events.packets, streamer.samples]
        processor = Processor(dac_bits=self._dac_bits) if Feature.ENVIRONMENT in features else None
        if processor:
            sources.insert(-1, self._environment(m, processor, player).packets)
        if Feature.CAPTURE in features:
            sources.append(self._capturer(m, streamer, player).packets)
        commands = self._link(m, sources)
        wiring.connect(m, wiring.flipped(self.adc), path.adc)
        wiring.connect(m, path.dac, wiring.flipped(self.dac))
        self._sequencer(m, player, streamer)
        meter = self.metering.meter
        wiring.connect(
            m, commands.writes, registers.writes, path.writes, player.writes, meter.writes
        )
        if Feature.CORRELATOR in features:
            self._correlator(m, commands)
        if processor:
            wiring.connect(m, commands.writes, processor.writes)

        tripped = guard.ran_away | guard.timed_out
        m.d.comb += [
            guard.sample.eq(path.centered),
            guard.heard.eq(commands.heard),
            guard.hold.eq(path.skewed),
            guard.rearm.eq(registers.action(Action.REARM)),
            path.tripped.eq(tripped),
            path.changing.eq(registers.changing),
            player.abort.eq(registers.action(Action.ABORT_SEQUENCE) | tripped & ~guard.rearm),
            streamer.restart.eq(registers.action(Action.RESTART_STREAM)),
            streamer.decimator.strobe.eq(path.strobe),
            streamer.decimator.x.eq(path.x),
            streamer.observer_x.eq(path.observer.estimate),
            streamer.decimator.observer_v.eq(path.observer.velocity),
            streamer.decimator.applied.eq(path.force),
            self.enabled.eq(registers.values["enable"] & ~tripped),
            self.well.eq(path.comparator.well),
            self.clipping.eq(path.input_clipped | path.output_stage.clipped),
        ]
        self._faults(m, guard, streamer)

        seen = saturate(rescale(path.position, POSITION.fraction, SAMPLE.fraction), SAMPLE.width)
        level = Mux(self.well, _MONITOR_LEVEL, -_MONITOR_LEVEL)
        m.d.sync += self.monitor.eq(Mux(registers.values["monitor_well"], level, seen))
        return m

    def _capturer(self, m: Module, streamer: Streamer, player: Player) -> Capturer:
        """It sees what the stream sees."""
        m.submodules.capturer = capturer = Capturer(self._contents.capture_samples)
        for block in (capturer, *capturer.blocks):
            self.registers.attach(m, block)
        m.d.comb += [
            capturer.strobe.eq(streamer.decimator.strobe),
            capturer.x.eq(streamer.decimator.x),
            capturer.applied.eq(streamer.decimator.applied),
            capturer.well.eq(self.well),
            capturer.pin.eq(player.trigger_in),
            capturer.mark.eq(delayed(m, player.mark, CONTROL_LAGS["force"] + 1, "captured_mark")),
            capturer.cycle.eq(player.marked_cycle),
            capturer.segment.eq(player.marked_segment),
            capturer.faults.eq(streamer.faults),
            capturer.lap.eq(self.registers.values["capture_samples"]),
        ]
        return capturer

    def _environment(self, m: Module, processor: Processor, player: Player) -> Reporter:
        m.submodules.processor = processor
        m.submodules.reporter = reporter = Reporter()
        for block in (processor, reporter):
            self.registers.attach(m, block)
        wiring.connect(m, processor.stores, reporter.stores)
        for name in ("updated", *OBSERVED.values()):
            m.d.comb += getattr(processor, name).eq(getattr(self.path.observer, name))
        m.d.comb += [
            processor.coupling.eq(player.coupling),
            processor.warmth.eq(player.warmth),
            # The controls are a cycle behind the player's own.
            processor.trigger.eq(self.trigger_out),
            processor.cycle.eq(player.sequence_cycle),
            processor.abort.eq(player.abort),
            reporter.on.eq(processor.environment_on),
            self.path.output_stage.push.eq(processor.push),
            self._environment_saturated.eq(processor.saturated),
        ]
        return reporter

    def _link(self, m: Module, streams: Sequence[Any]) -> CommandHandler:
        m.submodules.commands = commands = CommandHandler()
        sources = (commands.reply, *streams)
        m.submodules.framer = framer = Framer(sources=len(sources))
        for source, sink in zip(sources, framer.packets, strict=True):
            wiring.connect(m, source, sink)
        wiring.connect(m, wiring.flipped(self.rx), commands.rx)
        wiring.connect(m, framer.tx, wiring.flipped(self.tx))
        m.d.comb += [
            self.registers.commit.eq(commands.commit),
            self.registers.busy.eq(commands.busy),
            self.registers.read_address.eq(commands.read_address),
            commands.read_word.eq(self.registers.read_word),
        ]
        return commands

    def _sequencer(self, m: Module, player: Player, streamer: Streamer) -> None:
        path, metering = self.path, self.metering
        m.submodules.trigger_in = cdc.FFSynchronizer(self.trigger_in, player.trigger_in)
        wiring.connect(m, player.controls, path.controls, metering.controls.controls)
        m.d.sync += self.trigger_out.eq(player.trigger_out)
        m.d.comb += player.start.eq(self.registers.action(Action.START_SEQUENCE))
        metering.join(m, self.registers, path, player, streamer)
        if Feature.REACTIONS in self._contents.features:
            reactor = Reactor()
            reactor.join(m, self.registers, path, player)
            m.d.comb += self._bath_saturated.eq(reactor.saturated)

    def _correlator(self, m: Module, commands: CommandHandler) -> None:
        m.submodules.correlator = correlator = Correlator()
        self.registers.attach(m, correlator)
        wiring.connect(m, commands.writes, correlator.writes)
        m.d.comb += correlator.place.eq(commands.read_address)
        for name in ("updated", "innovation", "estimate", "force"):
            m.d.comb += getattr(correlator, name).eq(getattr(self.path.observer, name))

    def _faults(self, m: Module, guard: Guard, streamer: Streamer) -> None:
        path, values = self.path, self.registers.values
        decimator = streamer.decimator
        causes = {
            Fault.INPUT_CLIPPED: path.input_clipped,
            Fault.OUTPUT_CLIPPED: path.output_stage.clipped,
            Fault.SATURATED: path.saturated
            | self.model_saturated
            | self._bath_saturated
            | self._environment_saturated
            | decimator.valid & decimator.saturated,
            Fault.SAMPLES_LOST: streamer.lost,
            Fault.GUARD_TRIPPED: guard.ran_away,
            Fault.WATCHDOG_TRIPPED: guard.timed_out,
        }
        now = registered(m, Cat(causes[fault] for fault in Fault), "faults_now")
        # The clear lasts while faults from before it are still in the pipelines.
        clear = history(m, self.registers.action(Action.CLEAR_FAULTS), 2, "clear").any()
        m.d.sync += values["faults"].eq(Mux(clear, 0, values["faults"] | now))
        m.d.comb += [
            values["tripped"].eq(now & (Fault.GUARD_TRIPPED | Fault.WATCHDOG_TRIPPED).value),
            # The host finds lost samples by their numbers, in the right place.
            streamer.faults.eq(now & (~Fault.SAMPLES_LOST).value),
        ]
