"""Spectra, and the resonance fit."""

import warnings

import numpy as np
import pytest
from scipy import signal

from doublewell.analysis import Spectrum, fit_resonance, spectrum
from doublewell.analysis.oscillator import Oscillator
from doublewell.model.memory import Memory
from doublewell.support.errors import DataError, DoublewellWarning, SettingError
from doublewell.support.estimate import Estimate
from tests.host.analysis.checks import assert_agrees, assert_covers
from tests.host.analysis.langevin import F0, free, in_potential, white
from tests.host.analysis.records import (
    DECIMATION,
    FLOOR,
    MODE_F,
    MODE_Q,
    RATE,
    SIGMA0,
    detected,
    recording,
)

SIZE = 100_000
T = np.arange(SIZE) / RATE


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def thermal(rng, q=10.0, f0=F0, size=SIZE):
    return free(rng, size, RATE, f0, q) + white(rng, size, FLOOR, RATE)


def test_spectrum_is_welchs(rng):
    x = thermal(rng)
    found = spectrum(x, RATE, resolution=50)
    frequency, psd = signal.welch(x, RATE, nperseg=1000)
    np.testing.assert_allclose(found.frequency, frequency)
    np.testing.assert_allclose(found.psd, psd, rtol=1e-8)
    assert "50 Hz" in str(found)


def test_no_segment_crosses_a_gap(rng):
    x = rng.standard_normal((10, 3000))
    steps = 1e3 * rng.standard_normal((10, 1))
    np.testing.assert_allclose(spectrum(recording(x + steps)).psd, spectrum(recording(x)).psd, 1e-6)


@pytest.mark.parametrize("q", [3, 300])
def test_errors_cover_the_truth(rng, q):
    fits = [fit_resonance(thermal(rng, q), RATE, band=(300, 4000)) for _ in range(25)]
    for name, truth in [("f0", F0), ("q", q), ("sigma", 1)]:
        assert_covers([getattr(found, name) for found in fits], truth)


@pytest.mark.parametrize(
    "method",
    [{"nperseg": 4096}, {"nperseg": SIZE, "window": "boxcar"}, {"nperseg": 4096, "nfft": 16384}],
)
def test_errors_cover_the_truth_when_the_averaging_is_unknown(rng, method):
    spectra = (Spectrum(*signal.welch(thermal(rng), RATE, **method)) for _ in range(20))
    fits = [fit_resonance(each, band=(300, 4000)) for each in spectra]
    assert_covers([found.f0 for found in fits], F0)
    assert_covers([found.q for found in fits], 10)


def test_a_stream_gives_the_floor_and_the_third_mode(rng):
    x = detected(rng, free(rng, 2 * SIZE * DECIMATION, RATE * DECIMATION), mode=0.05)
    found = fit_resonance(recording(x))
    assert_agrees(found.f0, F0, error_below=2.5)
    assert_agrees(found.sigma, SIGMA0, error_below=0.02 * SIGMA0)
    assert_agrees(found.floor, FLOOR * SIGMA0**2, error_below=0.1 * FLOOR * SIGMA0**2)
    (third,) = found.others
    assert_agrees(third.f0, MODE_F, error_below=10)
    assert_agrees(third.q, MODE_Q, error_below=1)
    # The fit takes the decimation to be large. This model's is 4, which droops 6 % less here.
    assert third.sigma == pytest.approx(0.05 * SIGMA0 * 1.064, rel=0.03)
    assert "V²/Hz" in str(found) and "other mode" in str(found)
    assert len(found.plot().lines) == 2


def test_leakage_does_not_widen_a_peak_narrower_than_a_bin(rng):
    found = fit_resonance(spectrum(thermal(rng, 1000, size=20 * SIZE), RATE, resolution=4))
    assert_agrees(found.q, 1000, error_below=120)
    assert_agrees(found.f0, F0, error_below=0.1)


def test_a_record_of_a_few_ring_downs_has_honestly_large_errors(rng):
    with pytest.warns(DoublewellWarning, match="barely determined"):
        found = fit_resonance(thermal(rng, 10_000, size=10 * SIZE), RATE)
    assert_agrees(found.f0, F0, error_below=0.1)
    assert_agrees(found.q, 10_000, error_below=20_000)
    assert found.q.error > 0.2 * found.q


def test_aliasing_is_allowed_for(rng):
    found = fit_resonance(thermal(rng, 4, 20e3), RATE)
    assert_agrees(found.f0, 20e3, error_below=60)
    assert_agrees(found.q, 4, error_below=0.15)


DISTURBANCES = {
    "mains": lambda x, rng: (
        x + sum(30 / n**2 * np.sin(2 * np.pi * 50.02 * n * T) for n in (1, 3, 5))
    ),
    "wandering mains": lambda x, rng: x + 5 * np.sin(2 * np.pi * 50 * T + 3 * np.sin(2 * T)),
    "tone on the flank": lambda x, rng: x + np.sin(2 * np.pi * 1450 * T),
    "drift": lambda x, rng: x + 1e3 + 0.02 * np.cumsum(rng.standard_normal(SIZE)),
    "low-pass": lambda x, rng: signal.lfilter(*signal.butter(6, 0.2), x),
    "second mode": lambda x, rng: x + 0.6 * free(rng, SIZE, RATE, 1900, 40),
    "tiny unit": lambda x, rng: 1e-12 * x,
}


@pytest.mark.parametrize("name", DISTURBANCES)
def test_the_resonance_is_found_despite(rng, name):
    found = fit_resonance(DISTURBANCES[name](thermal(rng), rng), RATE)
    assert_agrees(found.f0, F0, error_below=4)
    assert_agrees(found.q, 10, error_below=0.8)


def test_a_stronger_tone_is_left_out_and_named(rng):
    with pytest.warns(DoublewellWarning, match="1.45 kHz is a pure tone.* stronger than"):
        found = fit_resonance(thermal(rng) + 2 * np.sin(2 * np.pi * 1450 * T), RATE)
    assert_agrees(found.f0, F0, error_below=4)
    assert_agrees(found.q, 10, error_below=0.8)
    assert "1.45 kHz" in str(found)


def averaged(rng, psd, averages=100):
    return psd * rng.gamma(averages, 1 / averages, len(psd))


def lorentzian(frequency, f0, q):
    """Of height one at f0."""
    return 1 / (q**2 * (1 - (frequency / f0) ** 2) ** 2 + (frequency / f0) ** 2)


@pytest.mark.parametrize("bump", [0, 3e-3])
def test_a_dominant_mode_one_bin_wide_is_not_passed_over(rng, bump):
    f = np.arange(10e3, 40e3, 40.0)
    psd = 40 * lorentzian(f, 22_010, 700) + bump * lorentzian(f, 31e3, 100) + 3e-3
    with pytest.warns(DoublewellWarning, match="bins wide"):
        found = fit_resonance(Spectrum(f, averaged(rng, psd)))
    assert_agrees(found.f0, 22_010, error_below=6)
    assert_agrees(found.q, 700, error_below=110)


@pytest.mark.parametrize("window", ["hann", "hamming", "blackman"])
def test_an_unknown_window_does_not_widen_a_narrow_peak(rng, window):
    x = thermal(rng, 300, 7013, size=10 * SIZE)
    with pytest.warns(DoublewellWarning, match="bins wide"):
        found = fit_resonance(Spectrum(*signal.welch(x, RATE, window, 2048)))
    assert_agrees(found.f0, 7013, error_below=3)
    assert_agrees(found.q, 300, error_below=25)


@pytest.mark.parametrize("window", ["hann", "hamming", "flattop", "boxcar"])
def test_no_window_makes_a_mode_of_a_tone(rng, window):
    x = 0.05 * rng.standard_normal(SIZE) + np.sin(2 * np.pi * 7019 * T)
    with pytest.raises(DataError, match="pure tone"):
        fit_resonance(Spectrum(*signal.welch(x, RATE, window, 2048)))


def test_lines_of_interference_are_no_resonance(rng):
    f = np.arange(100e3, 104e3)
    lines = [(101e3, 15), (101_015, 5), (102_700, 10)]
    psd = 1 + sum(height * np.exp(-(((f - at) / 5) ** 2) / 2) for at, height in lines)
    with pytest.raises(DataError, match="lacks a mode's wings"):
        fit_resonance(Spectrum(f, averaged(rng, psd, 3000)))
    wander = signal.sosfilt(signal.butter(4, 4, fs=RATE, output="sos"), rng.standard_normal(SIZE))
    phase = 2 * np.pi * np.cumsum(7000 + 50 * wander / wander.std()) / RATE
    with pytest.raises(DataError, match="no resonance"):
        fit_resonance(np.sin(phase) + 0.05 * rng.standard_normal(SIZE), RATE)


def test_an_overdamped_oscillator_is_named_whatever_lines_it_has(rng):
    f = np.arange(100, 300e3, 100.0)
    psd = lorentzian(f, 60e3, 0.45)
    psd[1400] *= 5
    with pytest.raises(DataError, match=r"overdamped .* \(Q of about 0.4[3-7]\)"):
        fit_resonance(Spectrum(f, averaged(rng, psd, 1000)))


def test_a_q_that_is_not_determined_is_no_result(rng):
    """One ring-down holds a frequency, and hardly a width."""
    for _ in range(3):
        with pytest.raises(DataError, match=r"peak at 1\.2[67].* longer record"):
            fit_resonance(thermal(rng, 20_000), RATE)


def test_feedback_is_named(rng):
    x = SIGMA0 * thermal(rng)
    with pytest.warns(DoublewellWarning, match="not that of the free oscillator"):
        fit_resonance(recording(x, -0.3 * x, table=True))
    with pytest.raises(DataError, match="in a double well"):
        fit_resonance(recording(x, 0.05 * np.sign(x), v1=0.05))


def test_a_band_picks_a_weaker_mode(rng):
    x = thermal(rng) + 0.3 * free(rng, SIZE, RATE, 8000, 50)
    assert_agrees(fit_resonance(x, RATE, band=(7000, 9000)).f0, 8000, error_below=5)


NO_RESONANCE = {
    "white": lambda w: w,
    "random walk": np.cumsum,
    "overdamped": lambda w: signal.lfilter([1], [1, -0.95], w),
    "band-passed": lambda w: signal.lfilter(*signal.butter(1, [0.01, 0.3], "band"), w),
    "strong tone": lambda w: w + 30 * np.sin(7001 * T),
    "weak tone": lambda w: w + 0.1 * np.sin(7001 * T),
    "pure tone": lambda w: np.sin(7001 * T),
    "tone on a bin": lambda w: np.sin(2 * np.pi * 1000 * T),
}


@pytest.mark.parametrize("name", NO_RESONANCE)
def test_data_without_a_resonance_are_refused(rng, name):
    x = NO_RESONANCE[name](rng.standard_normal(SIZE))
    with pytest.raises(DataError, match="no resonance"):
        fit_resonance(x, RATE)
    with pytest.raises(DataError, match="no resonance"):
        fit_resonance(Spectrum(*signal.welch(x, RATE, nperseg=4096)))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda x: fit_resonance(x), SettingError, "needs its rate"),
        (lambda x: fit_resonance(x, -1), SettingError, "rate must be"),
        (lambda x: fit_resonance(x, RATE, band=(2e3, 1e3)), SettingError, "low to high"),
        (lambda x: fit_resonance(x, RATE, band=(3e4, 4e4)), DataError, "0 Hz to 25 kHz"),
        (lambda x: fit_resonance(x[:20], RATE), DataError, "too short"),
        (lambda x: fit_resonance(0 * x, RATE), DataError, "constant"),
        (lambda x: fit_resonance([*x, np.nan], RATE), DataError, "1 samples are NaN"),
        (lambda x: fit_resonance([*x, 9.9e37], RATE), DataError, "overload"),
        (lambda x: fit_resonance([x, x], RATE), DataError, "one row"),
        (lambda x: Spectrum(np.arange(len(x)), x), DataError, "negative"),
        (lambda x: spectrum(x, RATE, resolution=0.01), SettingError, "resolution must be"),
    ],
)
def test_bad_input_is_named(rng, call, error, message):
    with pytest.raises(error, match=message):
        call(thermal(rng, size=5000))


def with_memory(rng, q, air=0.0, structural=0.0):
    """The mean of 400 periodograms of a thermal mode of unit variance: (2/πf)·Im D/|D|²."""
    w = np.linspace(0.02, 5, 2000)
    friction = (1 - air - structural) * 1j * w + air * (w**1.5 * (1j - 1) + w**2)
    d = 1 - w**2 + (friction + structural * (1j + 2 / np.pi * np.log(w))) / q
    psd = 2 / (np.pi * F0 * w) * d.imag / abs(d) ** 2 + 1e-8
    return Spectrum(F0 * w, psd * rng.gamma(400, 1 / 400, len(w)))


@pytest.mark.parametrize("band", [(0.4, 1.6), (0.2, 2), (0.08, 3.3)])
def test_in_a_fluid_every_band_gives_the_same_resonance(rng, band):
    """Constant friction would move f0 by 6 % between these bands."""
    found = fit_resonance(with_memory(rng, 1.9, air=0.72), band=F0 * np.array(band))
    assert_agrees(found.f0, F0, error_below=0.005 * F0)
    assert_agrees(found.q, 1.9, error_below=0.04)
    assert_agrees(found.sigma, 1, error_below=0.01)
    assert_agrees(found.air, 0.72, error_below=0.06)
    assert found.structural is None


def test_structural_loss_is_found_and_constant_friction_has_no_shares(rng):
    found = fit_resonance(with_memory(rng, 30, structural=1))
    assert_agrees(found.structural, 1, error_below=0.02)
    assert_agrees(found.sigma, 1, error_below=0.01)
    plain = fit_resonance(with_memory(rng, 30))
    assert found.air is plain.air is plain.structural is None


def test_in_air_x_keeps_its_variance_and_v_has_that_of_the_bare_mass():
    air = Memory(air=0.67)
    known = Oscillator(f0=Estimate(F0), q=Estimate(10.0), friction=air, force=air)
    assert known.memory_excess(np.ones_like) == pytest.approx(0, abs=1e-4)
    # The integral ends at e⁷·f0, and 4a/(πQ√e⁷) of v's variance lies beyond.
    beyond = 4 * 0.067 / (np.pi * np.exp(3.5) * (1 - 0.067) ** 2)
    excess = known.memory_excess(lambda f: (f / F0) ** 2)
    assert excess + beyond == pytest.approx(1 / (1 - 0.067) - 1, abs=3e-4)


@pytest.mark.parametrize(("q", "height"), [(430, 6), (430, 2), (730, 6)])
def test_a_low_narrow_peak_is_a_mode_if_its_wings_show(rng, q, height):
    f = np.arange(141e3, 151e3, 100.0)
    psd = averaged(rng, 1 + height * lorentzian(f, 146_150, q), 4000)
    with warnings.catch_warnings(action="ignore"):  # That it is about two bins wide.
        found = fit_resonance(Spectrum(f, psd))
    assert_agrees(found.f0, 146_150, error_below=20)
    assert_agrees(found.q, q, error_below=0.2 * q)


def test_a_drive_is_named_and_none_of_its_harmonics(rng):
    tones = sum(0.02 ** (n > 1) / n * np.sin(2 * np.pi * 1277 * n * T) for n in range(1, 8))
    x = thermal(rng, size=SIZE) + 300 * tones + 0.2 * free(rng, SIZE, RATE, 15e3, 50)
    with pytest.raises(DataError, match=r"a steady tone at 1\.277 kHz .* drive off"):
        fit_resonance(x, RATE)
    assert_agrees(fit_resonance(x, RATE, band=(12e3, 18e3)).f0, 15e3, error_below=10)
    hummed = 300 * tones + rng.standard_normal(SIZE)
    with pytest.raises(DataError, match=r"the peak at 1\.2[78]\d* kHz is a pure tone"):
        fit_resonance(Spectrum(*signal.welch(hummed, RATE, nperseg=4096)))


@pytest.mark.parametrize(("q", "height"), [(30, 3), (300, 30), (3000, 300)])
def test_a_small_peak_above_an_overdamped_corner_is_not_the_resonance(rng, q, height):
    f = np.arange(100, 300e3, 100.0)
    psd = lorentzian(f, 8e3, 0.5) + 1e-7
    psd += height * psd[2000] * lorentzian(f, 200_030, q)
    found = Spectrum(f, averaged(rng, psd, 1000))
    with pytest.raises(DataError, match=r"overdamped .* \(Q of about 0\.(4[7-9]|5[0-3]?)\)"):
        fit_resonance(found)
    if q == 30:
        assert_agrees(fit_resonance(found, band=(90e3, 300e3)).f0, 200_030, error_below=100)


def test_the_third_mode_is_not_f0_in_a_triple_well(rng):
    wells = in_potential(
        rng, lambda x: x * (x * x - 4) * (3 * x * x - 4) / 20, q=10, kt=0.3, copies=20, steps=5000
    )
    x = wells.ravel() + 0.03 * free(rng, wells.size, 5.0, 2.2, 30)
    runs = [slice(start, start + 5000) for start in range(0, x.size, 5000)]
    with pytest.raises(DataError, match=r"no parabola\. To fit the small peak at 2\.2 Hz"):
        fit_resonance(x, 5.0, runs=runs)


def test_a_slow_vibration_does_not_hide_a_resonance(rng):
    x = thermal(rng, 30, 12e3) + 5 * free(rng, SIZE, RATE, 30, 0.7)
    assert_agrees(fit_resonance(x, RATE).f0, 12e3, error_below=10)
