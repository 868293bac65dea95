"""Surveys and power logs, written here as each tool writes them."""

import gzip
import io
import itertools
import os
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cssense.errors import InputError
from cssense.io.surveys import is_power_file, looks_like_powers, read_powers, sweeps
from helpers import RECORDINGS

NOON = 1706702400  # date -ud "2024-01-31 12:00" +%s
NAN = np.nan
LOG = "time,roof,yard\n0,-90.25,-80.50\n1.5,,-81.25\n3,-92.75,-82.00\n"


def level(sweep, hop, place):
    return -10.25 - 10 * sweep - 4 * hop - place


def rtl_row(sweep, hop, clock=None):
    low = 100_000_000 + 2_000_000 * hop
    values = ", ".join(f"{level(sweep, hop, place):.2f}" for place in (0, 1, 2, 3, 3))
    return f"2024-01-31, {clock or f'12:00:{5 * sweep:02}'}, {low}, {low + 2_000_000}, 500000.00, 640, {values}\n"


def rtl(count=3, hops=(0, 1, 2), first=0):
    return "".join(rtl_row(sweep, hop) for sweep in range(first, first + count) for hop in hops)


def fftw_hop(sweep, hop, linear=False, unit="dB/Hz"):
    text = f"# rtl-power-fftw output\n# Acquisition start: 2024-01-31 12:00:{5 * sweep + hop:02} UTC\n#\n"
    text += f"# frequency [Hz] power spectral density [{unit}]\n"
    for place in range(4):
        value = level(sweep, hop, place)
        text += f"{1e8 + 2e6 * hop + 5e5 * place:g} {10 ** (value / 10) if linear else value:g}\n"
    return text + "\n"


def fftw(**options):
    return "".join("".join(fftw_hop(sweep, hop, **options) for hop in range(3)) + "\n" for sweep in range(3))


def expected(count=3):
    return np.array([[level(sweep, hop, k) for hop in range(3) for k in range(4)] for sweep in range(count)])


def read(data):
    return read_powers(io.BytesIO(data.encode() if isinstance(data, str) else data), "file")


def assert_db(power, decibels):
    assert_allclose(10 * np.log10(power), decibels, atol=1e-3)


class Pipe:
    """Hands over one piece per read, and counts them."""

    def __init__(self, pieces):
        self.pieces, self.given = iter(pieces), 0

    def read(self, _):
        self.given += 1
        return next(self.pieces, b"")


def test_rtl_power():
    (table,) = read(rtl())
    assert (table.tool, table.start, table.local, table.warnings) == ("rtl_power", NOON, True, [])
    assert (table.power.dtype, table.bins.averages) == (np.float32, 640)
    assert_array_equal(table.times, [0, 5, 10])
    assert_array_equal(table.bins.frequency, 1e8 + 5e5 * np.arange(12))
    assert_array_equal(table.bins.bandwidth, [5e5] * 12)
    assert_array_equal(table.bins.place, [0, 1, 2, 3] * 3)
    assert_db(table.power, expected())


def test_cropped_hops_overlap_and_meet_halfway():
    # 8 bins of 250 kHz cropped by 40%: the edges say 4 bins, and bins 1 to 6 are written, of which 4 is the tuning.
    rows = [(100_000_000, "-1, -2, -3, -4, -5, -6, -6"), (101_000_000, "-11, -12, -13, -14, -15, -16, -16")]
    (table,) = read("".join(f"2024-01-31, 12:00:00, {f - 500000}, {f + 500000}, 250000.00, 9, {v}\n" for f, v in rows))
    assert_array_equal(table.bins.frequency, 99.25e6 + 250e3 * np.arange(10))
    assert_array_equal(table.bins.place, [0, 1, 2, 3, 4, 1, 2, 3, 4, 5])
    assert_db(table.power, [[-1, -2, -3, -4, -5, -12, -13, -14, -15, -16]])


@pytest.mark.parametrize(
    ("row", "centre", "averages"),
    [
        ("24000000, 25000000, 1000000.00, 3, -9, -9", 24.5e6, 3 * 8192),
        ("24000000, 24100000, 50000.00, 280, -9, -8, -8", 24e6, 10),  # Decimated by 28,
        ("24000000, 24100000, 50000.00, 160, -9, -8, -8", 24e6, 10),  # and with -F by 16.
    ],
)
def test_what_rtl_power_counts_as_samples(row, centre, averages):
    (table,) = read(f"2024-01-31, 12:00:00, {row}\n")
    assert (table.bins.frequency[0], table.bins.averages) == (centre, averages)


def test_hackrf_sweep_with_a_hop_missing_from_the_first_sweep():
    rows = [
        f"2024-01-31, 12:00:0{sweep}.{250000 + turn}, {(2400 + mhz) * 10**6}, {(2405 + mhz) * 10**6}, 1000000.00, 20, "
        + ", ".join(f"{-50 - mhz - k - sweep:.2f}" for k in range(5))
        for sweep in range(3)
        for turn, mhz in enumerate((0, 10, 5, 15))
        if (sweep, mhz) != (0, 5)
    ]
    (table,) = read("\n".join(rows))
    assert (table.tool, table.start, table.local, table.bins.averages) == ("hackrf_sweep", NOON + 0.25, True, 1)
    assert_array_equal(table.bins.frequency, 2400.5e6 + 1e6 * np.arange(20))
    want = -50.0 - np.arange(20) - np.arange(3)[:, None]
    want[0, 5:10] = NAN
    assert_db(table.power, want)


def test_soapy_power():
    rows = [
        f"2024-01-31, 12:00:{5 * sweep + hop:02}, {1e8 + 2e6 * hop}, {1.02e8 + 2e6 * hop}, 500000.0, 6400, "
        + ", ".join(str(level(sweep, hop, k)) for k in range(4))
        for sweep in range(3)
        for hop in range(3)
    ]
    (table,) = read("\n".join(rows))
    assert (table.tool, table.local, table.bins.averages, table.warnings) == ("soapy_power", False, 1600, [])
    assert_array_equal(table.times, [0, 5, 10])
    assert_array_equal(table.bins.frequency, 1e8 + 5e5 * np.arange(12))
    assert_db(table.power, expected())


@pytest.mark.parametrize(("linear", "unit", "warns"), [(False, "dB/Hz", 0), (True, "dB/Hz", 1), (True, "power/Hz", 0)])
def test_rtl_power_fftw(linear, unit, warns):
    (table,) = read(fftw(linear=linear, unit=unit))
    assert (table.tool, table.start, table.local, len(table.warnings)) == ("rtl_power_fftw", NOON, False, warns)
    assert_array_equal(table.bins.frequency, 1e8 + 5e5 * np.arange(12))
    assert_db(table.power, expected())


def fftw_of(values):
    lines = "".join(f"{1e8 + 1e3 * place:.0f} {value:g}\n" for place, value in enumerate(values))
    return f"# rtl-power-fftw output\n# Acquisition start: 2024-01-31 12:00:00 UTC\n{lines}\n\n"


@pytest.mark.parametrize("drift", [0.4, 3])
def test_levels_over_a_baseline_are_decibels_though_all_are_positive(drift):
    levels = drift + np.random.default_rng(1).normal(0, 0.05, 64) + 20 * (np.arange(64) == 9)
    (table,) = read(fftw_of(levels))
    assert_db(table.power, [levels])
    assert "over a baseline" in table.warnings[0]


def test_linear_powers_less_a_baseline_are_refused():
    with pytest.raises(InputError, match="without -l, or without -B"):
        read(fftw_of(np.random.default_rng(1).normal(0, 1e-6, 64)))


@pytest.mark.parametrize("text", [rtl(), fftw(linear=True)], ids=["rows", "columns"])
def test_a_cut_anywhere_in_the_last_sweep_gives_no_wrong_value(text):
    for stop in range(len(text) * 2 // 3, len(text)):
        (table,) = read(text[:stop])
        known = np.isfinite(table.power)
        assert known[:2].all()
        assert known.all() or table.warnings
        assert_db(table.power[known], expected(len(known))[known])


def test_missing_hops_are_unknown():
    lost = {(0, 0), (1, 2), (2, 0), (2, 1), (5, 1)}
    (table,) = read("".join(rtl_row(s, h) for s in range(6) for h in range(3) if (s, h) not in lost))
    want = expected(6)
    for sweep, hop in lost:
        want[sweep, 4 * hop : 4 * hop + 4] = NAN
    assert_db(table.power, want)
    assert table.warnings == ["hops are missing from 4 of 6 sweeps; their bins count as unknown"]


@pytest.mark.parametrize("word", ["nan", "-nan", "-inf", "inf", "-nan(ind)", "-1.#J", "1.#QNAN", "", "-999"])
def test_bad_values_are_unknown(word):
    (table,) = read(rtl().replace("-11.25", word))
    assert_db(table.power, np.where(expected() == -11.25, NAN, expected()))
    assert "1 of 36 values" in table.warnings[0]


def test_the_end_of_daylight_saving():
    clocks = ["02:59:40", "02:59:50", "02:00:00", "02:00:10"]
    (table,) = read("".join(rtl_row(sweep, 0, clock) for sweep, clock in enumerate(clocks)))
    assert_array_equal(table.times, [0, 10, 20, 30])
    assert "daylight saving" in table.warnings[0]


def test_a_small_step_back_holds_the_time():
    (table,) = read("time,a\n" + "".join(f"{time},-90\n" for time in (5, 6, 7, 6.5, 8)))
    assert_array_equal(table.times, [0, 1, 2, 2, 3])
    assert "steps back" in table.warnings[0]


def test_gzip_in_parts_and_cut():
    packed = gzip.compress(rtl(2).encode()) + gzip.compress(rtl(1, first=2).encode())
    progress = []
    (table,) = read_powers(io.BytesIO(packed), "file", progress.append)
    assert_db(table.power, expected())
    assert progress[-1] == len(packed)
    assert "gzip" in read(packed[:-20])[0].warnings[0]


FORMS = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "returns": lambda text: text.replace("\n", "\r").encode(),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "quotes": lambda text: "".join('"' + row.replace(",", '","') + '"\n' for row in text.splitlines()).encode(),
    "title": lambda text: ("Roof, north side\n\n" + text).encode(),
    "empty rows": lambda text: text.replace("\n", "\n,,\n\n").encode(),
    "no last line end": lambda text: text[:-1].encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_even_byte_by_byte(form):
    survey, log = FORMS[form](rtl()), FORMS[form](LOG)
    assert looks_like_powers(survey)
    assert looks_like_powers(log)
    for source in (io.BytesIO, lambda data: Pipe(bytes([byte]) for byte in data)):
        assert_db(read_powers(source(survey), "file")[0].power, expected())
        roof, yard = read_powers(source(log), "file")
        assert (roof.name, yard.name, roof.start, roof.bins, yard.warnings) == ("roof", "yard", None, None, [])
        assert_array_equal(yard.times, [0, 1.5, 3])
        assert_db(roof.power, [[-90.25], [NAN], [-92.75]])
        assert_db(yard.power, [[-80.5], [-81.25], [-82]])


@pytest.mark.parametrize(
    ("first", "second", "local"),
    [
        ("2024-01-31T12:00:00Z", "2024-01-31T12:00:02Z", False),
        ("2024-01-31T17:30:00+05:30", "2024-01-31T08:30:02.000-0330", False),
        ("2024-01-31 12:00:00", "2024/1/31 12:00:02", True),
        (NOON, NOON + 2, False),
    ],
)
def test_a_log_with_absolute_times(first, second, local):
    (table,) = read(f"Time,a\n{first},-90\n{second},-91\n")
    assert (table.start, list(table.times), table.local) == (NOON, [0, 2], local)


@pytest.mark.parametrize(
    "stamps",
    [
        ("12.01.2024 23:59:59", "13.01.2024 00:00:01"),  # only the second row tells the order
        ("1/12/2024 23:59:59", "1/13/2024 0:00:01"),
        ("1/12/2024 11:59:59 PM", "1/13/2024 12:00:01 AM"),
        ("12-Jan-2024 23:59:59", "13-Jan-2024 00:00:01"),
    ],
)
def test_dates_with_the_year_last_are_read_in_the_one_order_that_fits(stamps):
    log = "time,a\n" + "".join(f"{stamp},-90\n" for stamp in stamps)
    survey = "".join(rtl_row(n, 0, "?").replace("2024-01-31, ?", s.replace(" ", ", ", 1)) for n, s in enumerate(stamps))
    for (table,) in read(log), read(survey):
        assert (table.start, list(table.times)) == (1705103999, [0, 2])  # date -ud "2024-01-12 23:59:59" +%s


@pytest.mark.parametrize(
    ("text", "left_out"),
    [
        ("a,time,b\n-90,0,-80\n-91,2,-81\n", []),
        ("a,time,b,date\n-90,12:00:00,-80,2024-01-31\n-91,12:00:02,-81,2024-01-31\n", []),
        ('what,time,a,b\nstart,0,-90,-80\n"time, again",2,-91,-81\n', ["what"]),
        ("time,a,Notes,b\n0,-90,,-80\n2,-91,7,-81\n", ["Notes"]),
        ("time,a,spare,b\n0,-90,,-80\n2,-91,,-81\n", ["spare"]),
        ("time,a,b,time_ms\n0,-90,-80,0\n2,-91,-81,2000\n", ["time_ms"]),
    ],
)
def test_a_logs_columns_may_come_in_any_order_and_hold_other_things(text, left_out):
    a, b = read(text)
    assert (a.name, b.name, list(a.times)) == ("a", "b", [0, 2])
    assert_db(np.c_[a.power, b.power], [[-90, -80], [-91, -81]])
    assert [warning.split("'")[1] for warning in a.warnings] == left_out


def test_a_spreadsheets_days_get_a_warning():
    assert "spreadsheet" in read("time,a\n45322.5,-90\n45322.50001,-91\n")[0].warnings[0]
    assert "spreadsheet" in read("time,a\n45322.5,-90\n45322.75,-91\n")[0].warnings[0]
    assert read("time,a\n45322,-90\n45323,-91\n")[0].warnings == []


def test_a_linear_column_in_a_log():
    linear, decibels = read("time,a,b\n0,1e-9,30\n1,1e-8,40\n")
    assert_db(linear.power, [[-90], [-80]])
    assert_db(decibels.power, [[30], [40]])
    assert "read as linear" in linear.warnings[0]
    assert "read as dB" in decibels.warnings[0]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "is empty"),
        ("a,b\n1,2\n", "neither a survey nor"),
        (rtl(2) + rtl(2, (5, 6), first=2), "line 7: the range"),
        (rtl(6) + rtl(1, (2, 3), first=6), "line 20: the range"),
        (rtl(1) + rtl(1, first=1).replace("500000.00", "400000.00"), "line 4: the range"),
        (rtl(1) + "Error: dropped samples.\n" + rtl(1, first=1), "line 4: 'Error"),
        (rtl().replace("2024-01-31", "01/02/2024"), "line 1.*year first"),
        (rtl().replace("01-31", "02-31"), "line 1.*not a date"),
        (gzip.compress(rtl().encode(), mtime=0)[:12] + b"\xff" * 40, "damaged gzip"),
        ("time,a\n", "no powers"),
        ("time,a,a\n0,1,2\n", "two columns"),
        ("a,time,timestamp\n-90,0,0\n", "put time first"),
        ("time,a\n0,-90 dBm\n1,-91 dBm\n", "line 2: '-90 dBm' is not a number"),
        ("time,a\n#DIV/0!,-90\n1,-91\n", "line 2: '#DIV/0!' is not"),
        ("time,a\n0,-90\n#N/A,-91\n", "line 3: '#N/A' is not"),
        ("time,lat\n0,48.1\n", "names no receiver"),
        (
            "time," + ",".join(f"r{n}" for n in range(20_000)) + "\n0" + ",-90" * 20_000,
            "20001 columns .* limit of 1024",
        ),
        ("time,a\n03.04.2020 12:00,-90\n04.04.2020 12:00,-90\n", "line 2.*year first"),
        ("time,a\n13/3/2020 12:00,-90\n3/14/2020 12:00,-90\n", "line 3.*year first"),
        ("time,a\n27.03.20 12:00,-90\n", "line 2.*year first"),
        ("time (ms),a\n0,-90\n", "not in seconds"),
        (f"time,a\n{NOON}000,-90\n", "line 2.*not a time in seconds"),
        ("time,a\n0,-90\n,-90\n", "line 3: the time is missing"),
        ("time,a\n0,-90\n1,loud\n", "line 3: 'loud' is not a number"),
        ("time,a\n0,-90,5\n", "line 2.*decimal commas"),
        ("time;a\n1.000;-90,5\n", "thousands"),
        ("time,a\n3,-90\n2,-90\n1,-90\n", "backwards at row 2"),
        ("time,a\n2024-01-31T12:00Z,-90\n2024-01-31T12:01,-90\n", "line 3.*zone"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_refusals(data, message):
    with pytest.raises(InputError, match=message):
        read(data)


def test_iq_never_looks_like_powers(tmp_path):
    noise = np.random.default_rng(1).normal(size=4096)
    for samples in (noise.astype("f4"), (noise * 99).astype("i2"), (noise * 3 + 48).astype("u1"), noise * 0):
        assert not looks_like_powers(samples.tobytes())
        assert not looks_like_powers(gzip.compress(samples.tobytes()))
    assert not looks_like_powers(b"time,I,Q\n0,0.5,-0.5\n")
    assert not looks_like_powers(b"")
    (tmp_path / "log").write_text(LOG)
    assert [is_power_file(tmp_path / name) for name in ("log", "absent", ".")] == [True, False, False]


@pytest.mark.parametrize(
    ("pieces", "reads"),
    [
        (rtl().splitlines(keepends=True), [4, 6, 9]),
        ([fftw_hop(sweep, hop) + "\n" * (hop == 2) for sweep in range(3) for hop in range(3)], [3, 6, 9]),
    ],
)
def test_a_live_sweep_comes_with_its_last_hop(pieces, reads):
    pipe = Pipe(piece.encode() for piece in pieces)
    got = [(pipe.given, bins, power) for bins, power in sweeps(pipe, "pipe")]
    assert [given for given, _, _ in got] == reads
    assert all(bins is got[0][1] for _, bins, _ in got)
    assert_db([power for _, _, power in got], expected())


def test_a_live_survey_joined_in_mid_sweep():
    pipe = Pipe(row.encode() for row in rtl().splitlines(keepends=True)[2:])
    want = expected()
    want[0, :8] = NAN
    assert_db([power for _, power in sweeps(pipe, "pipe")], want)


def test_a_buffered_pipe_is_not_read_ahead():
    out, into = os.pipe()
    with open(out, "rb") as source, open(into, "wb", buffering=0) as sink:
        sink.write(rtl(2).encode())
        live = sweeps(source, "pipe")
        assert_db([next(live)[1], next(live)[1]], expected(2))


def test_memory_stays_flat():
    row = "2024-01-31, 12:00:00, 100000000, 102000000, 1953.12, 64" + ", -20.00" * 1025 + "\n"
    tracemalloc.start()
    (table,) = read_powers(Pipe([row.encode() * 20] * 150), "file")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert table.power.shape == (3000, 1024)
    assert peak < table.power.nbytes


def test_fm_stations_in_a_real_survey_lie_on_their_frequencies():
    path = RECORDINGS / "surveys" / "rtl_fm_80k.csv"
    if not path.is_file():
        pytest.skip("needs the public captures")
    (table,) = read(path.read_bytes())
    for station in (88.8e6, 91.0e6, 93.2e6):  # BBC Radio 2, 3 and 4 lie 2.2 MHz apart.
        near = abs(table.bins.frequency - station) < 200e3
        strongest = table.bins.frequency[near][table.power[:, near].mean(0).argmax()]
        assert abs(strongest - station) <= table.bins.bandwidth[0] / 2


@pytest.mark.parametrize("live", [False, True])
def test_keenerds_hops_of_unequal_size_are_read_by_their_own_edges(live):
    edges = 400_000_000 + 12_500 * np.cumsum([0, 127, 128, 127, 128, 131])

    def row(sweep, low, high):
        values = ", ".join(f"{-(each - 400e6) / 1e6 - sweep:.4f}" for each in range(low, high, 12_500))
        return f"2024-01-31, 12:00:0{sweep}, {low}, {high}, 12500, 64, {values}\n"

    text = "".join(row(sweep, *hop) for sweep in range(5) for hop in itertools.pairwise(edges)).encode()
    if live:
        found = list(sweeps(io.BufferedReader(io.BytesIO(text)), "pipe", (warnings := []).append))
        bins, power = found[0][0], np.array([each for _, each in found])
    else:
        (survey,) = read_powers(io.BufferedReader(io.BytesIO(text[:-30])), "file")
        bins, power, warnings = survey.bins, survey.power[:4], survey.warnings[2:]
        assert "cut short" in survey.warnings[0] and np.isnan(survey.power[4]).sum() == 131
    assert_array_equal(bins.frequency, np.arange(edges[0], edges[-1], 12_500))
    assert_allclose(-10 * np.log10(power), (bins.frequency - 400e6) / 1e6 + np.arange(len(power))[:, None], atol=1e-4)
    assert warnings == [] and bins.averages == 64


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("name", ["roof", "Dach Süd", "Café ±3°"])
@pytest.mark.parametrize("rows", [2, 60_000])
def test_a_receivers_name_is_the_same_in_any_encoding(encoding, name, rows):
    content = (f"time,{name}\n" + "".join(f"{row},-9{row % 7}\n" for row in range(rows))).encode(encoding)
    (table,) = read_powers(io.BytesIO(content), "log")
    assert looks_like_powers(content) and (table.name, len(table.times)) == (name, rows)
