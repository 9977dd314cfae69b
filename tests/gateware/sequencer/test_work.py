import pytest
from hypothesis import given

from doublewell.contract.formats import BLEND, OPERAND, SAMPLE
from doublewell.contract.frames import FEEDBACK_WORK, WORK
from doublewell.contract.memories import BLEND_ENERGY
from doublewell_gateware.sequencer.work import WorkMeter
from tests.gateware.bench import bench, writing
from tests.gateware.integers import clamp
from tests.gateware.sequencer.sequences import METERED, energy
from tests.gateware.signal.tables import locate
from tests.gateware.stimuli import any_code, examples, randoms, wave

CYCLES = 80
SCALE = 700
ACTIVE = 20


@pytest.mark.parametrize("start", [0, WORK.highest])
@examples(12)
@given(rng=randoms)
def test_bit_for_bit_modulo_the_counter(start, rng):
    waves = [wave(rng, number, CYCLES) for number in (SAMPLE, SAMPLE, SAMPLE, BLEND)]
    places = [any_code(rng, OPERAND) >> rng.randrange(4) for _ in range(12)]
    state = {"x": [rng.choice(places) for _ in range(CYCLES)], "v": wave(rng, OPERAND, CYCLES)}
    state["well"] = [0] * (ACTIVE + 1) + [rng.getrandbits(1) for _ in range(CYCLES - ACTIVE - 1)]
    energies = {locate(x, SCALE)[0]: any_code(rng, SAMPLE) for x in places}
    inputs = {
        f"metered.{n}": each for n, each in (*zip(METERED, waves, strict=True), *state.items())
    }
    inputs |= {"work": start, "blend_work": start, "table_scale": SCALE, "active": {ACTIVE: 1}}
    inputs |= writing((BLEND_ENERGY.base + i, SAMPLE.to_bits(d)) for i, d in energies.items())
    seen = bench(WorkMeter).trace(CYCLES, inputs, ["work", "blend_work", "feedback_work", *state])

    def step(name, cycle):
        return WORK.from_bits(seen[name][cycle] - seen[name][cycle - 1])

    controls, switched = list(zip(*waves, strict=True)), 0
    assert set(seen["work"][: ACTIVE + 1] + seen["blend_work"][: ACTIVE + 1]) == {start}
    for cycle in range(ACTIVE + 1, CYCLES - WorkMeter.LATENCY):
        (old, new), later = controls[cycle - 1 : cycle + 1], cycle + WorkMeter.LATENCY
        x, (before, well) = state["x"][cycle], state["well"][cycle - 1 : cycle + 1]
        assert step("work", later) == energy(x, before, *new) - energy(x, before, *old)
        assert step("blend_work", later) == (new[3] - old[3]) * energies[locate(x, SCALE)[0]]
        switched += energy(x, well, *new) - energy(x, before, *new)
        coarse = switched >> WORK.fraction - FEEDBACK_WORK.fraction
        assert seen["feedback_work"][later] == FEEDBACK_WORK.from_bits(coarse)
        assert [seen[name][later] for name in state] == [clamp(x, 17), state["v"][cycle], well]
