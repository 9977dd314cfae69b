"""Writing, reading and drawing a protocol, with no device."""

import io

import numpy as np
import pytest

import doublewell as dw
from tests.host.protocols.results import ENGINE, full


def nested(depth):
    return lambda p: p.branch(pin=True, then=nested(depth - 1)) if depth else p


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda p: p.wait_until(x_above=1), "needs a `timeout`"),
        (lambda p: p.wait_until(x_above=1, timeout=np.inf), "timeout must be"),
        (lambda p: p.wait_until(timeout=1), "give one condition"),
        (lambda p: p.wait_until(x_above=1, v_above=0, timeout=1), "give one condition"),
        (lambda p: p.wait_until(pin=0.5, timeout=1), "True or False"),
        (lambda p: p.branch(x_above=0), "needs `then`"),
        (lambda p: p.branch(x_above=0, then=lambda _: None), "return it"),
        (lambda p: p.branch(x_above=0, then=dw.Protocol().step(force=1)), "functions that add"),
        (nested(7), "6 branches at most"),
        (lambda p: p.step(damping=-0.1), "damping must be from 0"),
        (lambda p: p.wait_until(pin=True, timeout=1).reversed(), "no reverse"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(dw.SettingError, match=message):
        make(dw.Protocol())


def test_the_reverse_has_the_same_controls_backwards():
    protocol = dw.Protocol(x1=2).ramp(1, x1=0).step(force=3).hold(2).ramp(4, damping=0.5)
    there, back = protocol.arrays(), protocol.reversed().arrays()
    assert (7 - back.pop("t")[::-1]).tolist() == there.pop("t").tolist()
    assert {n: c[::-1].tolist() for n, c in back.items()} == {
        n: c.tolist() for n, c in there.items()
    }
    assert list(there) == ["x0", "x1", "force", "blend", "damping"]


def read(tmp_path, text):
    (tmp_path / "p.csv").write_text(text, encoding="utf-8")
    return {n: c.tolist() for n, c in dw.Protocol.from_file(tmp_path / "p.csv").arrays().items()}


def test_a_file_takes_every_control_by_its_heading(tmp_path):
    heads = "force,t (ms),x0,x1,hysteresis (σ0),damping,temperature\n"
    found = read(tmp_path, heads + "1,0,2,3,4,0.5,6\n-1,2,0,0,0,0,1\n")
    assert found.pop("t") == [0, 2e-3]
    assert [column[0] for column in found.values()] == [2, 3, 1, 0, 4, 0.5, 6]
    assert read(tmp_path, "t,force\n0,0\n1,2\n")["force"] == [0, 2]
    assert read(tmp_path, "t,x1,force\n0,5,0\n1,0,2\n")["x0"] == [0, 0]


@pytest.mark.parametrize(
    ("heads", "message"), [("t,x0,x1,tilt", r"not used: column 4 \(tilt\)"), ("t,x1,tilt", "as x0")]
)
def test_a_column_that_is_unused_or_guessed_is_a_warning(tmp_path, heads, message):
    rows = "".join(",".join([row] * len(heads.split(","))) + "\n" for row in "01")
    with pytest.warns(dw.DoublewellWarning, match=message):
        read(tmp_path, f"{heads}\n{rows}")


def test_a_temperature_in_kelvin_is_refused(tmp_path):
    with pytest.raises(dw.DataError, match="temperature must be in units of the bath's own"):
        read(tmp_path, "t,temperature (K)\n0,300\n1,400\n")


def test_a_name_stays_text_in_a_plot():
    for drawn in (ENGINE.hold(0.1, name=r"$\frac{$"), full().ensemble):
        figure = drawn.plot()
        figure.savefig(io.BytesIO(), dpi=30)
        assert figure.axes[0].lines


def test_a_branch_that_calls_itself_is_refused():
    def again(protocol):
        return protocol.branch(x_above=0.0, then=again)

    with pytest.raises(dw.SettingError, match="6 branches at most"):
        again(dw.Protocol())


def test_a_long_chain_keeps_every_step_and_leaves_its_stem_as_it_was():
    stem = protocol = dw.Protocol().branch(x_above=0.0, then=lambda p: p.step(x1=1))
    for force in range(2500):
        protocol = protocol.ramp(1, force=force)
    arrays = protocol.arrays()
    assert arrays["force"][-2500:].tolist() == list(range(2500)) and arrays["x1"][-1] == 1
    assert (stem.duration, protocol.duration) == (0, 2500)
