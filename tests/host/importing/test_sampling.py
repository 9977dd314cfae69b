"""Rates that a file states wrongly or that change, and samples that were lost."""

import errno
import json
import warnings

import h5py
import numpy as np
import pytest
from click.testing import CliRunner
from nptdms import ChannelObject, TdmsWriter
from scipy import signal
from scipy.io import wavfile

from doublewell.cli.main import cli
from doublewell.importing import read_series
from doublewell.support.errors import DataError, DoublewellWarning

RATE, F0, Q = 20_000, 1270, 10
_RINGING = signal.lfilter(
    [1], signal.iirpeak(F0, Q, fs=RATE)[1], np.random.default_rng(4).standard_normal(20_000)
)
X = _RINGING / _RINGING.std()
COUNTS = np.round(3000 * X).astype(np.int16)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "record.dat"


def run(*words):
    with warnings.catch_warnings(action="always", category=DoublewellWarning):
        return CliRunner().invoke(cli, [*map(str, words), "--json"], catch_exceptions=False)


def assert_resonance(result):
    found = json.loads(result.stdout)
    for key, truth in {"f0": F0, "q": Q}.items():
        assert abs(found[key] - truth) < 3 * found[f"{key}_error"] < 0.3 * truth


def test_the_users_rate_beats_a_header(path):
    wavfile.write(path, 44_100, COUNTS)
    result = run("fit", path, "--rate", RATE)
    assert_resonance(result)
    assert "44.1 kHz, was ignored in favour of the 20 kHz given" in result.stderr


def test_a_rate_for_the_reference_does_not_stretch_the_record(path, tmp_path):
    wavfile.write(path, 10_000, X[::2])
    np.save(reference := tmp_path / "off.npy", X)
    command = ["analyze", path, "--reference", reference]
    assert "give the reference's with --reference-rate" in run(*command, "--rate", RATE).stderr
    found = json.loads(run(*command, "--reference-rate", RATE).stdout)
    assert abs(found["theta"] - 1) < 3 * found["theta_error"] < 0.5


def tdms(path, *runs):
    with TdmsWriter(path) as writer:
        for values, properties in runs:
            steady = ChannelObject("run", "steady", X[:100], {"wf_increment": 1e-3})
            writer.write_segment([ChannelObject("run", "x", values, properties), steady])


@pytest.mark.parametrize("unit", ["", "s"])
def test_labviews_step_of_one_second_is_no_rate(path, unit):
    tdms(path, (X, {"wf_increment": 1.0, "wf_xunit_string": unit}))
    with pytest.raises(DataError, match="states no rate"):
        read_series(path)
    assert read_series(path, rate=RATE).rate == RATE


def test_runs_of_different_rates_are_not_mixed(path):
    slow, fast = {"wf_increment": 5e-5}, {"wf_increment": 2e-5}
    tdms(path, (X[:0], fast), (X[:900], slow), (X[:100], {}), (X[:300], fast), (X[:200], slow))
    for rate in (None, 30e3):
        with pytest.raises(DataError, match="1,000 samples at 20 kHz, then 300 samples at 50 kHz"):
            read_series(path, rate=rate)
    with pytest.warns(DoublewellWarning, match="left out 300 samples"):
        assert read_series(path, rate=RATE).runs == [slice(0, 1000), slice(1300, 1500)]
    assert read_series(path, column=2).rate == 1000


def test_runs_in_different_units_are_not_mixed(path):
    tdms(path, (X[:900], {"unit_string": "V"}), (X[:300], {"unit_string": "mV"}))
    with pytest.raises(DataError, match="changes its unit_string after 900 samples"):
        read_series(path, rate=RATE)


@pytest.mark.parametrize("times", [True, False])
def test_labviews_channels_may_be_empty_or_have_their_own_step(path, times):
    header = (
        "LabVIEW Measurement\n***End_of_Header***\nX_Dimension\tTime\tTime\tTime\n"
        "Delta_X\t0.001000\t1.000000\t5.000000E-5\n***End_of_Header***\n"
        "X_Value\tDev0/Ai0\tUntitled 1\tDev0/Ai0 1\tComment\n"
    )
    stamps = [f"{i / 1000:.6f}" if times else "" for i in range(99)]
    path.write_text(header + "".join(f"{t}\t{X[i]}\t\t{-X[i]}\n" for i, t in enumerate(stamps)))
    for column, rate, values in [(2, 1000, X[:99]), (4, RATE, -X[:99])]:
        found = read_series(path, column=column)
        assert (found.rate, found.values.tolist()) == (rate, values.tolist())
    with pytest.raises(DataError, match=r"column 3 \(Untitled 1\) holds no numbers"):
        read_series(path, column=3)


def with_losses(values, *lost):
    values = values.copy()
    for start, end in lost:
        values[start:end] = 0
    return values


@pytest.mark.parametrize("values", [COUNTS, COUNTS + 15_000, X], ids=["centred", "offset", "float"])
def test_runs_of_exact_zeros_are_gaps(path, values):
    wavfile.write(path, RATE, with_losses(values, (0, 16), (1000, 1512), (19_000, 20_000)))
    with pytest.warns(DoublewellWarning, match="1,528 samples in runs of exact zeros"):
        assert read_series(path).runs == [slice(16, 1000), slice(1512, 19_000)]


def test_lost_buffers_are_no_second_well_and_do_not_widen_a_peak(path):
    lost = [(start, start + 512) for start in range(1000, 19_000, 2048)]
    wavfile.write(path, RATE, with_losses(COUNTS + 12_000, *lost))
    assert_resonance(run("fit", path))
    assert json.loads(run("analyze", path).stdout)["barrier"] is None


def test_zeros_and_missing_rows_are_both_gaps(path):
    rows = np.delete(np.arange(400), np.s_[100:110])
    table = np.transpose([rows / RATE, with_losses(X, (200, 264))[rows]])
    np.savetxt(path, table, header="t (s) x")
    with pytest.warns(DoublewellWarning, match="64 samples in runs of exact zeros"):
        assert read_series(path).runs == [slice(0, 100), slice(100, 190), slice(254, 390)]


@pytest.mark.parametrize(
    "values",
    [
        np.round(2 * signal.resample(X[:200], 20_000)),
        np.round(0.3 * X),
        np.maximum(signal.resample(X[:4000], 20_000), 0),
        np.arange(2000) // 100 % 2,
        0 * X,
    ],
    ids=["slow and coarse", "under one step", "clipped", "a switch", "no signal"],
)
def test_a_signal_that_rests_at_zero_has_no_gaps(path, values):
    wavfile.write(path, RATE, values.astype(float))
    assert read_series(path).runs == [slice(0, len(values))]


def test_hdf5_is_read_on_a_share_that_has_no_locks(path, monkeypatch):
    def without_locks(source, *arguments, **options):
        if not hasattr(source, "read"):
            raise OSError(errno.ENOLCK, "No locks available")
        return opened(source, *arguments, **options)

    with (opened := h5py.File)(path, "w") as file:
        file["x"] = X
    monkeypatch.setattr(h5py, "File", without_locks)
    np.testing.assert_array_equal(read_series(path, rate=RATE).values, X)
