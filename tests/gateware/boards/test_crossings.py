"""The queues between the device's clock and the processor's, when one side drops out."""

import pytest
from amaranth import ClockDomain, DomainRenamer, Module
from amaranth.sim import Simulator

from doublewell_gateware.zynq.processor import crossings

BYTES = 60
HALF_PERIODS = {"sync": 4e-9, "bus": 4.3e-9}


def crossed(side, at, *, rename=None):
    """What each queue delivers of 0, 1, 2, … if `side` loses its clock at its cycle `at`.

    The device's side is reset meanwhile and for two cycles more, as after a PLL's relock. The
    processor's side has no reset.
    """
    m, queues = Module(), crossings()
    m.domains.sync = sync = ClockDomain()
    m.domains.bus = bus = ClockDomain(reset_less=True)
    m.domains.steady = steady = ClockDomain(reset_less=True)
    steady.clk = sync.clk
    m.submodules += [DomainRenamer(rename or {})(queue) for queue in queues]
    simulator, delivered = Simulator(m), ([], [])

    def run(name, domain, outgoing, incoming, got):
        async def bench(ctx):
            sent = 0
            for cycle in range(6 * BYTES):
                resetting = name == side == "sync" and at <= cycle < at + 2
                if name == "sync":
                    ctx.set(sync.rst, resetting)
                if name == side and cycle == at:
                    await ctx.delay(100e-9)
                offering, taking = sent < BYTES and not resetting, cycle % 3 == 0
                ctx.set(outgoing.w_en, offering)
                ctx.set(outgoing.w_data, sent)
                ctx.set(incoming.r_en, taking)
                await ctx.delay(HALF_PERIODS[name])
                sent += offering and ctx.get(outgoing.w_rdy)
                if taking and ctx.get(incoming.r_rdy):
                    got.append(ctx.get(incoming.r_data))
                ctx.set(domain.clk, 1)
                await ctx.delay(HALF_PERIODS[name])
                ctx.set(domain.clk, 0)

        simulator.add_testbench(bench)

    run("sync", sync, *queues, delivered[1])
    run("bus", bus, *reversed(queues), delivered[0])
    simulator.run()
    return delivered


@pytest.mark.parametrize("at", [5, 22, 47])
@pytest.mark.parametrize("side", HALF_PERIODS)
def test_no_byte_is_lost_or_repeated(side, at):
    assert crossed(side, at) == (list(range(BYTES)), list(range(BYTES)))


def test_queues_that_shared_the_devices_reset_would_repeat_bytes():
    runs = [crossed("sync", at, rename={"steady": "sync"})[0] for at in (5, 22, 47)]
    assert any(len(set(to_host)) < len(to_host) for to_host in runs)
