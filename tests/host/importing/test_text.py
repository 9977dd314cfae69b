"""Text files, written here in the manner of each program, must give the values put into them."""

from itertools import zip_longest

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doublewell.importing import read_series
from doublewell.support.errors import DataError, DoublewellWarning, SettingError

RATE = 20_000.0
X = np.random.default_rng(1).normal(0, 0.05, 60).round(6)
T = np.arange(len(X)) / RATE - 1e-3


def rows(template, x=X):
    t = np.arange(len(x)) / RATE - 1e-3
    return "".join(
        template.format(i=i, t=t[i], ms=t[i] * 1e3, us=t[i] * 1e6, x=x[i]) + "\n"
        for i in range(len(x))
    )


def commas(text):
    return text.replace(".", ",")


CLEAN = "time (s),x (V)\n" + rows("{t:.5f},{x:.6f}")
TEK_KEYS = [
    "Record Length,6.000000e+01,",
    "Sample Interval,5.000000e-05,",
    "Trigger Point,2.000000e+01,",
    *[",,"] * 3,
    "Source,CH1,",
    "Vertical Units,V,",
    "Vertical Scale,2.000000e-02,",
    "Horizontal Units,s,",
    "Model Number,TDS2024B,",
]
LVM = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDecimal_Separator\t.\n"
    "X_Columns\t{}\nDate\t2024/03/01\nTime\t10:15:02.5\n***End_of_Header***\t\n\t\n"
    "Channels\t1\t\nSamples\t60\t\nY_Unit_Label\tVolts\t\nX_Dimension\tTime\t\n"
    "X0\t0.0000000000000000E+0\t\nDelta_X\t5.000000E-5\t\n***End_of_Header***\t\t\n"
    "X_Value\tVoltage\tComment\n"
)

IN_VOLTS = {
    "clean": CLEAN,
    "tektronix tds": "".join(
        f"{key},{row}"
        for key, row in zip_longest(
            TEK_KEYS, rows("{t:16.12f},{x:10.6f},").splitlines(True), fillvalue=",,"
        )
    ),
    "tektronix mdo": "Model,MDO3024\nFirmware Version,1.26\n\nHorizontal Units,s\n"
    "Sample Interval,5e-05\nRecord Length,60\nVertical Units,V\n,\nLabel,\nTIME,CH1\n"
    + rows("{t:.4e},{x}"),
    "rigol ds1000z": "X,CH1,Start,Increment,\nSequence,Volt,-1.000000e-03,5.000000e-05\n"
    + rows("{i},{x:.5e},"),
    "rigol ds1000e": "X,CH1,\nSecond,Volt,\n" + rows("{t:.5e},{x:.5e},"),
    "rigol mso5000": "CH1(V),t0 = -1e-03,tInc = 5e-05,\n" + rows("{x:+.5E},,"),
    "keysight": "x-axis,1\nsecond,Volt\n" + rows("{t:+.6E},{x:+.6E}"),
    "siglent": "Record Length,Analog:60\nSample Interval,CH1:0.00005\nVertical Units,CH1:V\n"
    "Vertical Scale,CH1:0.05\nHorizontal Units,us\nModel Number,SDS1104X-E\nSource,CH1\n"
    "Second,Value\n" + rows("{t:.11f},{x}"),
    "picoscope": "Time,Channel A\n(ms),(V)\n\n" + rows("{ms:.8f},{x:.8f}"),
    "picoscope in german": "Zeit;Kanal A\n(us);(V)\n\n" + commas(rows("{us:.3f};{x:.8f}")),
    "labview": LVM.format("One") + rows("{t:.6f}\t{x:.6f}"),
    "labview without times": LVM.format("No") + rows("\t{x:.6f}"),
    "labview with decimal commas": commas(LVM.format("No") + rows("\t{x:.6f}")),
    "zurich instruments": "% Module: Scope\n% Device: dev1\n% Time (s), Amplitude (V)\n"
    + rows("{t:.6e}; {x:.6e}"),
    "rohde & schwarz": "in s,C1 in V\n" + rows("{t:.5E},{x:.5E}"),
    "numpy": "# run 3 of 12\n# t [ms] x [V]\n" + rows("{ms:.18e} {x:.18e}"),
    "pandas": ",time_ms,x_V\n" + rows("{i},{ms},{x}"),
    "aligned": "   t/µs    signal/V\n  -----  -----\n" + rows("{us:8.1f}  {x:10.6f}"),
    "spaces and decimal commas": "t(s) x(V)\n" + commas(rows("{t:.5f} {x:.6f}")),
    "quoted decimal commas": '"Time, ms","x, V"\n'
    + commas(rows('"{ms:.2f}"|"{x}"')).replace("|", ","),
    "commas beside exponents": "t (s);x (V)\n"
    + rows("{t:.5f}|{x:.6e}").replace("0.00", "0,00").replace("|", ";"),
    "excel": "sep=;\nCantilever 3;;\n;;\nt (s);x (V);Remarks\n"
    + rows("{t};{x};run 3")
    + ";;\n;;\n",
    "tabs and remarks": "t (s)\tx (V)\tnote\n" + rows("{t}\t{x}\trun 3 of 4"),
    "headings spaced with tabs": "t\t\tx\n(ms)\t\t\t(V)\n" + rows("{ms}\t{x}"),
    "headings indented with a tab": "\tt (ms)\tx (V)\n" + rows("{ms}\t{x}"),
    "numbers spaced with tabs": "t (ms)\tx (V)\n" + rows("{ms}\t\t{x}"),
    "pandas with an empty column": "\tt (ms)\tx (V)\tnote\n" + rows("{i}\t{ms}\t{x}\t"),
    "time last": "x (V),t (s)\n" + rows("{x},{t}"),
    "units row": "Values,\nt,x\nms,V\n" + rows("{ms},{x}"),
    "remark under the headings": "t (ms),x (V)\n# quiet night, door shut\n" + rows("{ms},{x}"),
    "many remarks": "Elapsed since start (ms),x (V)\n" + "# calm, cold\n" * 9 + rows("{ms},{x}"),
    "bare units": "Time ms Position V\n" + rows("{ms} {x}"),
    "fenced, with a footer": f"```csv\n{CLEAN}End of data\n```\n",
    "typographic": CLEAN.replace("-", "−").replace("(s)", "（s）"),
    "fortran": "t (s) x (V)\n" + rows("{t:.6E} {x:.6E}").replace("E", "D"),
    "stated rate": "# Sample rate: 20 kS/s\nx (V)\n" + rows("{x}"),
    "one column of decimal commas": "Sampling rate (kHz);20\nx (V)\n" + commas(rows("{x:.6f}")),
    "dates": "fs = 20000\nTime,x (V)\n" + rows("2024-03-01 10:15:02.{i:06},{x}"),
}
WITHOUT_UNIT = {
    "rate in a title": "Thermal noise, sampling rate 20 kHz\n" + rows("{x}"),
    "rate among others": "# N=60 fs=2e4 gain=3\n" + rows("{x}"),
    "title like a heading": "dt: 0.05 ms\nTime series\n" + commas(rows("{x:.6f}")),
    "lecroy": "LECROYWR8254,12345,Waveform\nSegments,1,SegmentSize,60\n"
    "Segment,TrigTime,TimeSinceSegment1\n#1,01-Mar-2024 10:15:02,0\nTime,Ampl\n" + rows("{t},{x}"),
    "labone by rows": "chunk;timestamp;size;fieldname\n"
    + "".join(f"0;17;60;{n};{';'.join(map(str, v))}\n" for n, v in [("time", T), ("wave", X)]),
}


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "mesure à 20 °C.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return write


def assert_clean(series, unit="V"):
    np.testing.assert_array_equal(series.values, X)
    assert (series.rate, series.unit, series.runs) == (RATE, unit, [slice(0, len(X))])


@pytest.mark.parametrize("name", IN_VOLTS | WITHOUT_UNIT)
def test_each_program_s_text(write, name):
    unit = "V" if name in IN_VOLTS else ""
    assert_clean(read_series(write((IN_VOLTS | WITHOUT_UNIT)[name])), unit)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_encodings_and_line_ends(write, encoding, ending):
    text = "t (µs)\tx (V)\n" + rows("{us:.0f}\t{x}")
    assert_clean(read_series(write(text.replace("\n", ending), encoding)))


@pytest.mark.parametrize(
    "template", ["{x}", "{x},", '"{x}"', "{i},{x}", "{t}\t{x}", "{ms:.2f};{x}"]
)
def test_no_header_and_a_given_rate(write, template):
    assert_clean(read_series(write(rows(template)), rate=RATE), "")


def test_a_series_on_one_line(write):
    x = np.tile(X, 20)
    np.testing.assert_array_equal(read_series(write(",".join(map(str, x))), rate=1).values, x)


def test_whole_numbers_are_told_from_decimal_commas(write):
    counts = np.abs(X * 1e4).astype(int)
    np.testing.assert_array_equal(
        read_series(write(rows("{i},{x}", counts)), rate=1).values, counts
    )
    assert_clean(read_series(write(commas(rows("{x:.6f}"))), rate=RATE), "")
    with pytest.raises(DataError, match="two columns, or one number with a decimal comma"):
        read_series(write("3,5\n2,25\n3,75\n"), rate=1)


def test_an_unheaded_time_column_is_said_to_be_taken_as_seconds(write):
    with pytest.warns(DoublewellWarning, match="column 1 was taken as time in seconds"):
        assert_clean(read_series(write(rows("{t},{x}"))), "")


def test_choosing_among_channels(write):
    path = write("TIME,CH1 (A),CH2 (V)\n" + rows("{t},0.{i}7,{x}"))
    assert_clean(read_series(path, column=3))
    for column, message in [
        (None, r"column 2 \(CH1 in A\) or column 3 \(CH2 in V\): choose one with --column"),
        (1, "is the time axis"),
        (4, "no data in column 4"),
    ]:
        with pytest.raises(DataError, match=message):
            read_series(path, column=column)
    for column in (0, -1, 1.5, True, "2"):
        with pytest.raises(SettingError, match="whole number from 1"):
            read_series(path, column=column)


def test_empty_cells_at_the_ends_are_left_out_with_a_warning(write):
    text = "x-axis,1\nsecond,Volt\n-1.1E-3,\n-1.05E-3,\n" + rows("{t:E},{x:E}") + "2E-3,\n"
    with pytest.warns(DoublewellWarning, match="line 3: the cell is empty. Left out 3 such rows"):
        assert_clean(read_series(write(text)))


def with_line(number, line):
    lines = CLEAN.splitlines()
    lines[number - 1] = line
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_line(9, "-0.00065,NaN"), r"column 2 \(x in V\), line 9: 'NaN' is not a finite"),
        (with_line(9, "-0.00065,∞"), "line 9: 'inf' is not a finite"),
        (with_line(9, "-0.00065,1e999"), "line 9: '1e999' is not a finite"),
        (with_line(9, "-0.00065,#DIV/0!"), "line 9: '#DIV/0!' is not a finite"),
        (with_line(9, "-0.00065"), "line 9: the cell is empty"),
        (with_line(9, "-0.00065,0,5"), "line 9 has 3 cells where the others have 2"),
        (with_line(9, "-0.00065,5 mV"), "line 9: '5 mV' .* .units belong in the heading"),
        (with_line(9, "-0.00090,0.1"), "runs backwards at data row 8"),
        (with_line(9, "-0.00070,0.1"), "repeats a value at data row 8"),
        (CLEAN + CLEAN, "line 62: 'time .s.' is not a finite"),
        ("t (s),x\n" + "".join(f"{1.1**i},0.5\n" for i in range(60)), "not evenly spaced"),
        ("t (ticks),x\n" + rows("{i},{x}"), "not in a known unit of time"),
        ("time,x\n" + rows("{i},{x}"), "--rate"),
        ("time,x\n" + rows("10:15:{i:02},{x}"), "'10:15:00' is not a finite number.* --rate"),
        ("Sample rate: 20,000 Hz\n" + rows("{x}"), "states no rate"),
        ("Scan rate: 2 Hz\n" + rows("{x}"), "states no rate"),
        (rows("{x}"), "states no rate: give the sample rate with --rate"),
        ("t,x\n" + commas(rows("{t:.5f},{x:.6f}")), "commas both separate the columns and mark"),
        ("t (s)\tx\n1\t1,250\n2\t3,125\n", "decimal comma or a thousands comma"),
        ("t\t\tx\ty\n" + rows("{t}\t{x}"), r"3 headings .t, x, y. do not stand over its 2 col"),
        ("t,,x\n" + rows("{t},{x}"), "2 headings .t, x. do not stand over its 2 columns"),
        ("t (s);x\n0;0.5\n" + rows("0,{i}1;{x:.6f}"), "other columns write them: '0,591'"),
        ("f (Hz),PSD\n1.5,2.5\n2.5,3.5\n", "it is a spectrum.* use --spectrum"),
        ("time (s),x (V)\n", "no rows of numbers"),
        ("time (s),x (V)\n0.1,0.2\n", "one sample"),
        ("", "is empty"),
        ("\n \n", "no rows of numbers"),
        ("<html>404</html>", "web page"),
        ("\0\1\2\3binary" * 9, "binary file of an unknown kind"),
    ],
    ids=lambda value: value[-30:],
)
def test_refusals_name_the_cause(write, text, message):
    with pytest.raises(DataError, match=f"mesure à 20 °C.csv.*{message}"):
        read_series(write(text))


def test_a_given_rate_beats_the_file_s(write):
    assert_clean(read_series(write(CLEAN), rate=RATE))
    with pytest.warns(DoublewellWarning, match="20 kHz, was ignored in favour of the 10 kHz given"):
        assert read_series(write(CLEAN), rate=1e4).rate == 1e4
    with pytest.raises(SettingError, match="rate must be"):
        read_series(write(CLEAN), rate=float("nan"))
    with pytest.warns(DoublewellWarning, match="runs backwards.* ignored in favour of the rate"):
        assert read_series(write(with_line(9, "-1,0.1")), rate=5).rate == 5


def test_missing_rows_become_gaps(write):
    lines = CLEAN.splitlines()
    del lines[41:50], lines[21]
    series = read_series(write("\n".join(lines)))
    assert (series.rate, series.runs) == (RATE, [slice(0, 20), slice(20, 39), slice(39, 50)])


@pytest.mark.parametrize(
    ("rate", "form"), [(51200, ".6f"), (7000, ".4f"), (25600, ".4f"), (51200, ".3g")]
)
def test_times_with_few_digits_give_the_rate_and_no_gaps(write, rate, form):
    text = "t (s),x\n" + "".join(f"{i / rate:{form}},{i % 7}.5\n" for i in range(3000))
    series = read_series(write(text))
    assert series.rate == pytest.approx(rate, rel=1e-4)
    assert series.runs == [slice(0, 3000)]


@pytest.mark.parametrize("template", ["{t},{x}", "{t};{x};", "{t} {x} fine", '"{t}","{x}"'])
def test_files_of_many_blocks_are_checked_throughout(write, template):
    x = np.tile(X, 400)
    text = template.format(t="t(s)", x="x(V)") + "\n" + rows(template, x)
    lines = (commas(text) if ";" in template else text).splitlines()
    np.testing.assert_array_equal(read_series(write("\n".join(lines))).values, x)
    lines[20_000] += lines[20_000] + " 1,1;1"
    with pytest.raises(DataError, match="line 20001"):
        read_series(write("\n".join(lines)))


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.data())
@pytest.mark.filterwarnings("ignore::doublewell.DoublewellWarning")
def test_mangled_text_is_read_or_refused_but_never_crashes(tmp_path_factory, data):
    text = data.draw(st.sampled_from(list((IN_VOLTS | WITHOUT_UNIT).values())))
    text = text[: data.draw(st.integers(1, 700))]
    for _ in range(data.draw(st.integers(0, 3))):
        at, cut = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 9))
        text = (
            text[:at] + data.draw(st.text('0123e.,;\t \n"#()-s\0', max_size=5)) + text[at + cut :]
        )
    path = tmp_path_factory.getbasetemp() / "mangled.csv"
    path.write_bytes(text.encode())
    try:
        series = read_series(path)
    except DataError as error:
        assert str(path) in str(error)
    else:
        assert np.isfinite(series.values).all() and 0 < series.rate < np.inf


@pytest.mark.parametrize("missing", [1, 4, 6])
def test_a_number_that_is_cut_off_is_not_read_as_another(write, missing):
    text = "t (s),x (V)\n" + rows("{t},{x:.6e}") + "0.002,1.234567e-02"
    assert read_series(write(text)).values[-1] == 1.234567e-02
    with pytest.warns(DoublewellWarning, match="line 62: the file is cut off"):
        assert_clean(read_series(write(text[:-missing])))
