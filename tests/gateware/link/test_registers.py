from amaranth import Elaboratable, Module, ResetInserter, Signal
from hypothesis import given

from doublewell.contract.features import NO_FEATURES
from doublewell.contract.registers import MODEL, REGISTERS, SECTIONS
from doublewell.contract.section import REGISTER_ADDRESS_BITS
from doublewell_gateware.cantilever.mechanics import HigherMode
from doublewell_gateware.link.commands import READ_LATENCY
from doublewell_gateware.link.registers import RegisterFile
from tests.gateware.bench import bench, high, pulses, writing
from tests.gateware.stimuli import any_code, examples, randoms

WRITABLE = {r.address: r for section in SECTIONS if section.writable for r in section.values()}
RESTING_PAGES = {section.base >> 5 for section in SECTIONS if section.rests_output}
IDLE = {name: 0 for name, register in REGISTERS.items() if register.is_action}
ADDRESSES = 1 << REGISTER_ADDRESS_BITS
DEFAULTS = {"magic": 77, "input_range": 1234}
AT_RESET = {name: register.default for name, register in REGISTERS.items()} | DEFAULTS


def register_file():
    block = RegisterFile(defaults=DEFAULTS)
    vars(block).update({f"value_{name}": value for name, value in block.values.items()})
    return block


def resettable():
    block = register_file()
    block.reset = Signal()
    return ResetInserter(block.reset)(block)


@examples(15)
@given(rng=randoms)
def test_writes_take_effect_together_after_their_commit(rng):
    entries, commits, changing, states = [], [], [], {0: AT_RESET}
    for _ in range(5):
        values = states[max(states)] | IDLE
        addresses = [*rng.choices(list(WRITABLE), k=rng.randrange(8)), rng.randrange(ADDRESSES)]
        addresses += [REGISTERS["action"].address] * rng.getrandbits(1)
        addresses.append(rng.choice(list(WRITABLE)) | 1 << rng.randrange(8, 16))
        rng.shuffle(addresses)
        for address in addresses:
            entries.append((address, word := rng.getrandbits(32)))
            if address in WRITABLE:
                values[WRITABLE[address].name] = WRITABLE[address].format.from_bits(word)
        commits.append(commit := len(entries))
        entries += [(0xFFFF, 0)] * 4
        states |= {commit + 2: values, commit + 3: values | IDLE}
        changing += [commit + 1] * any(address >> 5 in RESTING_PAGES for address in addresses)

    inputs = writing(entries) | {"busy": 1, "commit": pulses(*commits)}
    watch = ["changing", *(f"value_{name}" for name in REGISTERS)]
    seen = bench(register_file).trace(len(entries), inputs, watch)
    assert high(seen["changing"]) == changing
    for cycle in range(len(entries)):
        expected = states[max(since for since in states if since <= cycle)]
        assert {name: seen[f"value_{name}"][cycle] for name in REGISTERS} == expected


@examples(1)
@given(rng=randoms)
def test_every_address_reads_as_its_register_or_as_zero(rng):
    # The words have bits beyond their registers, and some registers are never written.
    entries = [(address, rng.getrandbits(32)) for address in WRITABLE if rng.random() < 0.8]
    readings = {
        n: any_code(rng, r.format) for n, r in REGISTERS.items() if r.address not in WRITABLE
    }
    values = AT_RESET | readings
    values |= {WRITABLE[a].name: WRITABLE[a].format.from_bits(word) for a, word in entries} | IDLE
    start = len(entries) + 4
    inputs = {f"value_{name}": value for name, value in readings.items()} | writing(entries)
    inputs |= {"busy": 1, "commit": pulses(len(entries))}
    inputs["read_address"] = {start + READ_LATENCY * a: a for a in range(ADDRESSES)}
    seen = bench(register_file).trace(start + READ_LATENCY * (ADDRESSES + 1), inputs, ["read_word"])
    expected = {r.address: r.format.to_bits(values[name]) for name, r in REGISTERS.items()}
    words = seen["read_word"][start + READ_LATENCY :: READ_LATENCY]
    assert words == [expected.get(a, 0) for a in range(ADDRESSES)]


def test_after_a_reset_nothing_reads_as_it_was_written():
    address = REGISTERS["observer_x_v"].address
    inputs = writing([(address, 5)]) | {"busy": 1, "commit": pulses(1), "read_address": address}
    seen = bench(resettable).trace(20, inputs | {"reset": pulses(10)}, ["read_word"])
    assert (seen["read_word"][9], seen["read_word"][-1]) == (5, 0)


class Twins(Elaboratable):
    """One block twice, the second with registers of its own."""

    OTHER = MODEL.again("Another", 0x400, NO_FEATURES, prefix="other_")

    def __init__(self):
        self.file = RegisterFile(defaults={}, sections=[MODEL, self.OTHER])
        self.writes, self.reset, self.modes = (
            self.file.writes,
            Signal(),
            [HigherMode(), HigherMode()],
        )

    def elaborate(self, platform):
        m = Module()
        m.submodules += [self.file, *self.modes]
        for mode, prefix in zip(self.modes, ("", "other_"), strict=True):
            self.file.attach(m, mode, prefix=prefix)
        return ResetInserter(self.reset)(m)


@examples(10)
@given(rng=randoms)
def test_each_instance_has_its_own_weights_which_change_on_the_commits_edge(rng):
    slots = {0: "spring", 4: "advance", 5: "drag", 6: "thermal"}
    known = {
        (number, slot): section[f"{prefix}model_mode_{name}"].address
        for number, (section, prefix) in enumerate([(MODEL, ""), (Twins.OTHER, "other_")])
        for slot, name in slots.items()
    }
    entries, commits, states = [], [], {0: {}}
    for frame in range(7):
        values = dict(states[max(states)])
        if frame == 4:
            reset, values = len(entries), {}
            entries.append((0xFFFF, 0))
            states[reset + 1] = {}
        for key in rng.choices(list(known), k=rng.randrange(6)):
            entries.append((known[key], word := rng.getrandbits(23)))
            values[key] = word
        commits.append(len(entries))
        states[len(entries) + 2] = values
        entries += [(0xFFFF, 0)] * 12
    phases = [rng.choice([*slots, 2]) for _ in entries]
    inputs = writing(entries) | {"file.commit": pulses(*commits), "reset": pulses(reset)}
    inputs |= {f"modes.{number}.phase": phases for number in range(2)}
    fields = ("factor", "shift", "used")
    watch = [f"modes.{number}.scalers.0.weight.{name}" for number in range(2) for name in fields]
    seen = bench(Twins).trace(len(entries), inputs, watch)
    for cycle, (phase, *row) in enumerate(zip(phases, *seen.values(), strict=True)):
        expected = states[max(since for since in states if since <= cycle)]
        for number, (factor, shift, used) in enumerate([row[:3], row[3:]]):
            assert (shift << 18 | factor % 2**18 if used else None) == expected.get((number, phase))
