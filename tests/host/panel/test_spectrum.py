"""The spectrum's span, resolution, peak, cursors and reference."""

import numpy as np
import pytest

from doublewell.panel.views.plot import DecadeAxis

F0, Q, SIGMA0 = 1270, 10, 0.05


def test_it_reads_the_peak_and_keeps_a_reference(panel):
    user = panel(calibrated=True)
    view = user.look_at(user.window.spectrum)
    plot, markers = view.plot, view.plot.markers
    user.submit(view.resolution, "0.01")
    user.until(lambda: "need a longer average" in view.status.text())
    user.submit(view.resolution, "50")
    user.until(lambda: "bins of 50 Hz" in view.status.text())
    f, psd = plot.columns.values()
    assert abs(f[psd.argmax()] - F0) < F0 / Q and 50 * psd.sum() == pytest.approx(1, abs=0.3)
    assert f"{f[psd.argmax()] / 1e3:g} kHz, {psd.max():.3g} σ0²/Hz" in markers.peak.text()

    user.submit(view.low, "2k")
    assert "must rise" in user.submit(view.high, "1k")
    user.submit(view.high, "4k")
    assert plot.in_sight == pytest.approx(np.log10([2e3, 4e3]))
    assert "peak: 2" in markers.peak.text()
    markers.cursors_box.click()
    for line, place in zip(markers.cursors.lines, (2010, 3990), strict=True):
        line.setValue(np.log10(place))
    f, psd = plot.columns.values()
    a, b = np.interp([2e3, 4e3], f, psd)
    assert f"B − A: 2 kHz, {10 * np.log10(b / a):+.1f} dB" in markers.cursors.reading.text()

    plot.reference_button.click()
    user.choose(user.form.units, "V")
    user.until(lambda: "reference's PSD (V²/Hz)" in plot.columns)
    assert plot.columns["reference's PSD (V²/Hz)"] == pytest.approx(psd * SIGMA0**2)
    plot.reference_button.click()
    assert len(plot.columns) == 2 and not len(plot.reference.curve.xData)


@pytest.mark.parametrize("low", [1.3e-9, 0.8, 1270])
@pytest.mark.parametrize("ratio", [1.0001, 1.2, 3.9, 4.1, 15, 17, 40, 300, 330])
def test_a_logarithmic_axis_has_labels_at_any_zoom(qapp, low, ratio):
    axis, ends = DecadeAxis("bottom"), np.log10([low, low * ratio])
    axis.setLogMode(True)
    axis.setRange(*ends)
    labels = {
        text: place
        for spacing, places in axis.tickValues(*ends, 600)
        for place, text in zip(places, axis.tickStrings(places, 1, spacing), strict=True)
        if text and ends[0] <= place <= ends[1]
    }
    assert len(labels) >= 2
    if ratio <= 300:
        assert np.log10(list(map(float, labels))) == pytest.approx(list(labels.values()), abs=1e-8)
