"""Measured fields, from files as instruments and spreadsheets save them, and from arrays."""

import codecs

import numpy as np
import pytest
from known import oscillator
from numpy.testing import assert_allclose

import tdsez_fem as tz
from tdsez_fem.units import THz, V_per_m, fs, kV_per_cm, ps

T = 100 + 25 * np.arange(61)
E = np.round(2500 * np.exp(-(((T - 850) / 250) ** 2)) * np.sin((T - 850) / 45))


def rows(pattern, before="", after=""):
    lines = [
        pattern.format(n=n, t=t, E=e, Y=e / 7) for n, (t, e) in enumerate(zip(T, E, strict=True))
    ]
    return before + "\n".join(lines) + "\n" + after


def german(text):
    return text.translate(str.maketrans(",.", ".,"))


def beside(settings, text):
    lines = text.splitlines()
    left = settings + [",,,"] * (len(lines) - len(settings))
    return "\n".join(a + b for a, b in zip(left, lines, strict=True))


def read(text, folder, **options):
    path = folder / "trace.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return tz.Pulse.read(path, **{"time_unit": 1, "field_unit": 1e-5} | options)


SETTINGS = ["Record Length,6.1e+01,,", "Sample Interval,25,s,", ",,,", "Source,CH1,,"]
THREE = rows("{t}\t{Y:.3f}\t{E}", "# lock-in\nDelay (a.u.)\tY (V)\tX (V)\n")
FILES = {
    "settings beside the rows": (beside(SETTINGS, rows("{t:.6e},  {E:.5f},")), {}),
    "settings above": (rows("{t},{E}", "Model,DS1\nPoints,61\nGain,2.5\n\nTIME,CH1\n"), {}),
    "channel numbers": (rows("{t:+.4E},{E:+.4E}", "x-axis,1\nsecond,Volt\n"), {}),
    "segments": (
        rows("{t},{E}", "Segments,1,SegmentSize,61\n#1,01-Jan-2020 10:00,0\nTime,Ampl\n"),
        {},
    ),
    "empty first column": (rows("\t{t:.6f}\t{E:.6f}", "Delta_X\t25.0\n***End***\nX\tt\tE\n"), {}),
    "units row": (rows("{t}\t{E}", "Time\tField\na.u.\tV\n\tscan 1\n"), {}),
    "numbered heading": (rows("{t},{E}", "0,1\n"), {}),
    "index": (rows("{n},{t},{E}", ",time,field\n"), {}),
    "index and numbered heading": (rows("{n},{t},{E}", ",0,1\n"), {}),
    "quoted index": (rows('"{n}",{t},{E}', '"","t","E"\n'), {}),
    "index with no heading": (rows('"{n}" {t} {E}', '"t" "E"\n'), {"columns": (1, 2)}),
    "footer": (rows("{t},{E}", "t,E\n", "\nMean,0.5\nEnd of data\n"), {}),
    "empty rows and columns": (rows(";{t};{E:.0f};;", ";;;;\n", ";;;;\n;;;;\n"), {}),
    "thousands": (rows("{t:,}\t{E:,.1f}"), {}),
    "quoted thousands": (rows('"{t:,}","{E:,.2f}"'), {}),
    "german thousands": (german(rows("{t:,};{E:,.2f}")), {}),
    "french thousands": (rows("{t:,};{E:,.1f}").translate(str.maketrans(",.", "\u202f,")), {}),
    "swiss thousands": (rows("{t:,};{E:,.1f}").replace(",", "'"), {}),
    "whole thousands": (rows("{t}\t{E:,.0f}"), {"decimal": "."}),
    "whole german thousands": (german(rows("{t};{E:,.0f}")), {"decimal": ","}),
    "three decimals": (german(rows("{t:.3f} {E:.3f}")), {}),
    "typeset minus": (rows("{t} {E}").replace("-", "−"), {}),
    "big-endian": (codecs.BOM_UTF16_BE + rows("{t}\t{E}", "t\tÊ\n").encode("utf-16-be"), {}),
    "no byte-order mark": (rows("{t}\t{E}").encode("utf-16-le"), {}),
    "by number": (THREE, {"columns": (0, 2)}),
    "by heading": (THREE, {"columns": ("Delay (a.u.)", "X (V)")}),
    "by bare heading": (THREE, {"columns": ["delay", "x"]}),
    "by commented heading": (rows("{Y:.2f} {t} {E}", "# Y t E\n"), {"columns": ("t", "E")}),
    "field first": (rows("{E},{t}"), {"columns": (1, 0)}),
    "with a clock": (
        rows("2020-01-02 10:00:{n:02},{t},{E},ok", "at,t,E,state\n"),
        {"columns": (1, 2)},
    ),
    "numbers for a heading": (rows("{t} {E}", "61 25\n"), {"skip_lines": 1}),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_file_gives_its_samples(kind, tmp_path):
    text, options = FILES[kind]
    pulse = read(text, tmp_path, **options)
    assert pulse.end == T[-1] - T[0]
    assert_allclose(pulse.field(T - T[0])[:, 0], 1e-5 * E, rtol=0, atol=1e-14)


REFUSED = {
    "whole thousands": (rows("{t}\t{E:,.0f}"), {}, "ambiguous. Pass decimal='.'"),
    "whole german thousands": (german(rows("{t};{E:,.0f}")), {}, "ambiguous. Pass decimal=','"),
    "split at the thousands": (rows("{t},{E:,.0f}"), {}, "split at its thousands"),
    "three columns": (THREE, {}, r"columns=\(0, 1\).*2 \('X \(V\)'\)"),
    "no such heading": (THREE, {"columns": (0, "Z")}, "no column is headed 'Z'"),
    "no such column": (THREE, {"columns": (1, 3)}, "column 3 holds no numbers"),
    "one column twice": (THREE, {"columns": (2, "X")}, "one column twice"),
    "no pair": (THREE, {"columns": "X"}, "must be a pair"),
    "field first": (rows("{E},{t}"), {}, r"pass columns=\(1, 0\)"),
    "two scans": (rows("{t},{E}") + rows("{t},{E}", "scan 2\n"), {}, "line 62"),
    "cut short": (rows("{t},{E}", after="1625,"), {}, "line 62"),
    "in rows": (f"{' '.join(map(str, T))}\n{' '.join(map(str, E))}", {}, "transpose"),
    "workbook": (b"PK\x03\x04\x14\x00", {}, "save the sheet as CSV"),
    "seconds": (rows("{t}e-15,{E}"), {"time_unit": fs}, r"for seconds 1e15 \* fs"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_a_file_is_refused_with_the_cause(kind, tmp_path):
    text, options, words = REFUSED[kind]
    with pytest.raises(ValueError, match=words):
        read(text, tmp_path, **options)


@pytest.mark.parametrize(
    ("before", "options", "words"),
    [
        ("t,E\n75,about 0\n", {}, "line 2.* taken for a heading"),
        ("t (ps),E\n", {"time_unit": fs}, "Pass time_unit=ps"),
    ],
)
def test_a_file_is_doubted(before, options, words, tmp_path):
    with pytest.warns(tz.AccuracyWarning, match=words):
        read(rows("{t},{E}", before), tmp_path, **options)


def test_arrays_in_laboratory_units():
    t = np.linspace(-4, 4, 201)
    X = np.exp(-(t**2)) * np.sin(2 * np.pi * t)
    options = {"time_unit": ps, "field_unit": kV_per_cm, "polarisation": "z"}
    pulse = tz.Pulse.from_arrays(t, list(X), **options)
    assert pulse.frequency == pytest.approx(THz, rel=1e-4)
    assert_allclose(pulse.field(t[1:-1] * ps)[:, 2] / kV_per_cm, X[1:-1], atol=1e-12)
    moved = tz.Pulse.from_arrays(t[::-1], X[::-1], time_unit=ps, peak_field=1e-6, delay=0)
    assert_allclose(moved.field(4.24 * ps), [1e-6, 0, 0])


def test_arrays_with_components():
    circle = tz.Pulse(frequency=1, peak_field=0.1, cycles=6, polarisation="yz", ellipticity=1)
    t = np.linspace(0, circle.end, 400)
    copy = tz.Pulse.from_arrays(t, circle.field(t))
    assert_allclose(copy.field(t + 0.04), circle.field(t + 0.04), atol=1e-7)
    assert copy.ponderomotive_energy() == pytest.approx(0.005, rel=1e-3)
    assert copy.cutoff(0.5) is None


@pytest.mark.parametrize(
    ("times", "field", "words"),
    [
        (T, E[1:], "a row for each of the 61 times"),
        (T, E + 0j, "must be real"),
        (T, np.where(T == 150, np.nan, E), "row 2 is not"),
        (T, np.ma.masked_where(T == 150, E), "row 2 is not"),
        (T // 50, E, "too few digits"),
        (T[:3], E[:3], "four or more"),
        (T, E, "multiply by a unit"),
    ],
)
def test_bad_arrays(times, field, words):
    with pytest.raises(ValueError, match=words):
        tz.Pulse.from_arrays(times, field)


SAMPLES = np.linspace(-12, 12, 241)
ROWS = [(f"{t:.1f}", f"{np.exp(-(t**2) / 18) * np.cos(2 * t):.9E}") for t in SAMPLES]


def table(separator, end="\n", cell=str, lines=ROWS):
    return end.join(separator.join(map(cell, row)) for row in lines) + end


def comma(cell):
    return cell.replace(".", ",")


TWO_COLUMNS = {
    "spaces": ("# time  field\n" + table("   ") + "\n\n").encode(),
    "excel": codecs.BOM_UTF8 + ("Time (fs),E (V/Å)\r\n,\r\n" + table(",", "\r\n")).encode(),
    "german": ("sep=;\nZeit (µs);Feld\n" + table(";", cell=comma)).encode("cp1252"),
    "unicode": ("Scan 3, 2 averages\n241\nt\tE\n" + table("\t", cell=comma)).encode("utf-16"),
    "quoted": table(",", cell=lambda cell: f'"{comma(cell)}"').encode(),
    "fortran": table(", ", ",\r", cell=lambda cell: cell.replace("E", "D")).encode(),
    "backwards": table(" ", lines=ROWS[::-1]).encode(),
}


@pytest.mark.parametrize("kind", TWO_COLUMNS)
def test_a_measured_field(kind, tmp_path):
    (tmp_path / "a.txt").write_bytes(TWO_COLUMNS[kind])
    pulse = tz.Pulse.read(tmp_path / "a.txt", time_unit=fs, field_unit=1e10 * V_per_m, delay=5)
    t = np.linspace(-11.97, 11.97, 50)
    known = 1e10 * V_per_m * np.exp(-(t**2) / 18) * np.cos(2 * t)
    assert_allclose(pulse.field(5 + (t + 12) * fs)[:, 0], known, rtol=0, atol=1e-7)
    assert pulse.frequency == pytest.approx(2 / fs, rel=1e-4)
    assert not pulse.field([4, pulse.end + 1]).any()


@pytest.mark.parametrize("first", ["n/a,0", "#REF!,0", ",0"])
def test_a_spoilt_first_row_is_not_dropped_silently(first, tmp_path):
    (tmp_path / "a.txt").write_text(f"t,E\n{first}\n" + table(","))
    with pytest.warns(tz.AccuracyWarning, match="line 2.* taken for a heading"):
        tz.Pulse.read(tmp_path / "a.txt", time_unit=1, field_unit=1)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ([(t, str(float(E) + 0.03)) for t, E in ROWS], "Is its baseline at zero"),
        (ROWS[:108] + ROWS[139:], "fewer than four samples in a cycle, after sample 108"),
        (ROWS[90:], "abruptly"),
    ],
)
@pytest.mark.filterwarnings("ignore::tdsez_fem.AccuracyWarning")
def test_a_doubtful_measurement(lines, words, tmp_path):
    (tmp_path / "a.txt").write_text(table(" ", lines=lines))
    with pytest.warns(tz.AccuracyWarning, match=words):
        pulse = tz.Pulse.read(tmp_path / "a.txt", time_unit=1, field_unit=1)
    assert pulse.frequency > 0


def test_a_measured_field_is_scaled_and_stored(tmp_path):
    (tmp_path / "a.txt").write_bytes(TWO_COLUMNS["spaces"])
    pulse = tz.Pulse.read(tmp_path / "a.txt", time_unit=1, peak_field=0.01)
    tz.propagate(oscillator(), "exp(-x^2/2)", laser=pulse, dt=0.02, out=tmp_path)
    assert_allclose(tz.load(tmp_path).pulse.field(12), [0.01, 0, 0])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0 0\n1 1\n2 n/a\n3 0\n4 0", "line 3, '2 n/a', is not two numbers"),
        ("0 0\n1 1\n#N/A #N/A\n3 0\n4 0", "line 3"),
        ("0 nan\n1 1\n2 1\n3 0\n4 0", "line 1"),
        ("0 0 0\n1 1 1\n2 1 1\n3 0 0", "line 1"),
        ("0,0,0,0\n1,0,1,5\n2,0,1,5\n3,0,0,0", "line 1"),
        ("0 0\n1 1\n1 2\n3 0", "1 follows 1"),
        ("0 0\n1 1e9\n2 1\n3 0", "multiply by a unit"),
        ("0;0.5\n1,000;1\n2,000;1\n3,000;0", "both commas and points"),
        ("a 0 0\nb 1 1\nc 2 1\nd 3 0", "has 0 after line 4"),
        ("time field\n", "four or more rows"),
    ],
)
def test_bad_files(text, words, tmp_path):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(ValueError, match=words):
        tz.Pulse.read(tmp_path / "a.txt", time_unit=1, field_unit=1)
