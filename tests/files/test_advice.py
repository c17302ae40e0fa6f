"""Files that could be misread give the right number, at once or by the flag that is advised."""

import io
import re

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from statsmodels.stats.diagnostic import het_breuschpagan

RNG = np.random.default_rng(4)
DAYS = pd.bdate_range("2021-03-01", periods=30, name="Date")
FRAME = pd.DataFrame(RNG.normal(0, 1, (30, 2)).round(2), DAYS, ["y", "x"])
PRICES = FRAME.assign(y=(100 + FRAME.y.cumsum()).round(2))
GAPS = FRAME.assign(y=FRAME.y.mask(np.isin(range(30), [3, 17])))
MONTHS = pd.date_range("1968-01", periods=30, freq="MS", name="Date")
SECONDS = DAYS.as_unit("s").astype("int64")
TEST, RETURNS = "test data --y y --x x", "test data --y y --x x --returns log"
WINDOWS = "rolling data --y y --x x --time Date --no-serial --window 9999D --min-nobs 30"
FACTORS = "test plain --y y --x x --factors data"


def koenker(frame):
    frame = frame.dropna()
    design = np.column_stack([np.ones(len(frame)), frame.drop(columns="y")]).astype(float)
    residuals = frame.y - design @ np.linalg.lstsq(design, frame.y)[0]
    return pytest.approx(het_breuschpagan(residuals, design)[0]), len(frame)


ALL, SOME = koenker(FRAME), koenker(GAPS)
IN_ORDER = koenker(PRICES.assign(y=np.log(PRICES.y).diff()))


def run(cli, content, command, fails=False):
    (cli.folder / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
    FRAME[["y"]].to_csv("plain")
    return cli(f"{command} --beta 0 --format json", fails)


def answer(done):
    return done.records[-1]["statistic"], done.records[-1]["nobs"]


def dressed(*forms, frame=FRAME, **options):
    cells = [forms[i % len(forms)].format(y) for i, y in enumerate(frame.y)]
    return frame.assign(y=cells).to_csv(**options)


def newest_first(times, name="Date", frame=PRICES):
    return frame.set_axis(pd.Index(times, name=name))[::-1].to_csv()


def side_by_side(left, right, names=("Date", "y", "Date", "x"), gap=False):
    blocks = [left.y.reset_index(), *[pd.Series([""])] * gap, right.x.reset_index()]
    header = [*names[:2], *[""] * gap, *names[2:]]
    return pd.concat(blocks, axis=1).to_csv(index=False, header=header)


def workbook(**sheets):
    with xlsxwriter.Workbook(file := io.BytesIO(), {"in_memory": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for i, row in enumerate(rows):
                sheet.write_row(i, 0, row)
    return file.getvalue()


def rows(frame):
    return [list(frame.columns), *frame.to_numpy().tolist()]


ZONES = np.resize(["urban", "rural", "other"], 30)
GENES = FRAME.assign(zone=ZONES).set_axis([f"S{i}" for i in range(30)]).T.rename_axis("gene")
WITH_ZONES = koenker(FRAME.assign(urban=ZONES == "urban", rural=ZONES == "rural"))
DOTTED = FRAME.assign(Date=MONTHS.year + MONTHS.month / 100).round(2)[["Date", "y", "x"]]
LONGER = FRAME.reindex(pd.bdate_range("2021-02-01", "2021-05-01", name="Date"), fill_value=0.5)
ABOVE = [["A title", "", "", "Real", "Real"], ["", "Index", "Date", "Price", "Price"]]

READ = {
    "=NA()": (workbook(a=rows(GAPS.astype(object).fillna("=NA()"))), TEST, SOME),
    "the sheet with data": (workbook(a=[], b=[["y", "is"], ["x", "is"]], c=rows(FRAME)), TEST, ALL),
    "a title above a name": (
        workbook(a=ABOVE + rows(DOTTED.assign(a=1, b=2).rename(columns={"b": "a"}))),
        f"{WINDOWS} --date-format %Y.%m",
        ALL,
    ),
    "a label before the names": (
        "Data:  y  x\n" + FRAME.to_string(header=False, index=False),
        TEST,
        ALL,
    ),
    "signs left off": (dressed("{}%", "{}%", "{}", frame=FRAME + 9), TEST, ALL),
    "fractions among percent": (
        FRAME.assign(y=[f"{y + 9}%" if y > 0 else (y + 9) / 100 for y in FRAME.y]).to_csv(),
        TEST,
        ALL,
    ),
    "multiples": (
        FRAME.assign(y=[f"{y}M" if abs(y) > 1 else f"{1000 * y:.0f}K" for y in FRAME.y]).to_csv(),
        "batch data --x x",
        ALL,
    ),
    "flags": (
        dressed("{} ", "{} p", "{} be", "{}*", "{}(r)", frame=GAPS, sep="\t").replace("nan", ":"),
        TEST,
        SOME,
    ),
    "words as a regressor": (FRAME.assign(zone=ZONES).to_csv(), f"{TEST} zone", WITH_ZONES),
    "genes": (GENES.to_csv(sep="\t"), f"{TEST} zone --transpose", WITH_ZONES),
    "genes with annotations": (
        GENES[:2].assign(about="a gene", Length=[900, 70]).iloc[:, np.r_[-2:30]].to_csv(),
        "batch data --x x --transpose",
        ALL,
    ),
    "genes in Parquet": (
        GENES[:2].astype(float).reset_index().to_parquet(),
        f"{TEST} --transpose",
        ALL,
    ),
    "two calendars": (side_by_side(FRAME, GAPS.dropna()), TEST, SOME),
    "a longer calendar": (side_by_side(FRAME, LONGER, ("a", "y", "b", "x"), True), TEST, ALL),
    "a calendar that is newest first": (side_by_side(FRAME, FRAME[::-1]), WINDOWS, ALL),
    "calendars of Unix times": (
        side_by_side(
            FRAME.set_axis(SECONDS), FRAME.set_axis(SECONDS)[::-1], ("time", "y", "time.1", "x")
        ),
        TEST,
        ALL,
    ),
    "a row twice": (PRICES.iloc[np.r_[:9, 8:30]].to_csv(), RETURNS, IN_ORDER),
    "two Unicode forms": (
        FRAME.assign(g=["Z\u00fcrich", "Zu\u0308rich"] * 15).to_csv(),
        "grouped data --y y --x x --by g",
        ALL,
    ),
    **{
        form: (newest_first(DAYS.strftime(form)), RETURNS, IN_ORDER)
        for form in ("%d %b %y", "%d/%m/%y", "%y/%m/%d", "%m/%d/%y %H:%M", "%a, %d %b %Y", "%y%m%d")
    },
    "months across 1969": (newest_first(MONTHS.strftime("%b-%y")), RETURNS, IN_ORDER),
    "weeks": (newest_first([f"2021-W{week:02}" for week in range(1, 31)], "w"), RETURNS, IN_ORDER),
    **{
        f"Unix times in {name}": (newest_first(SECONDS * scale, name), RETURNS, IN_ORDER)
        for name, scale in {"ts": 1, "openTime": 10**3, "key": 10**6, "time": 10**9}.items()
    },
}


@pytest.mark.parametrize("case", READ)
def test_an_ordinary_file_is_just_read(cli, case):
    content, command, expected = READ[case]
    assert answer(run(cli, content, command)) == expected


def with_gaps(*marks):
    column = GAPS.y.astype(object)
    column[column.isna()] = np.resize(marks, 2)
    return GAPS.assign(y=column).to_csv()


EARLY = pd.DatetimeIndex([f"2021-{1 + i // 10:02}-{1 + i % 10:02}" for i in range(30)], name="Date")
PANEL = pd.concat([PRICES.assign(g="a"), (2 * PRICES).assign(g="b")])
# Where a message offers a choice, the last item is the advice that suits this file.
REFUSED = {
    **{f"--na {mark}": (with_gaps(mark), TEST, SOME) for mark in ("--", "-", "it's gone", "***")},
    "--na twice": (with_gaps("B", "C"), TEST, SOME),
    "--strip flags": (dressed("{}", "{}", "{} E", "{}", "~{}"), TEST, ALL),
    "--strip a unit": (dressed("{} kg"), TEST, ALL),
    "--unmarked": (
        FRAME.assign(y=[y if abs(y) < 0.05 else f"{y}%" for y in FRAME.y]).to_csv(),
        TEST,
        ALL,
    ),
    "--decimal": ((FRAME + 5.001).to_csv(sep=";", float_format="%.3f"), TEST, ALL),
    "--skip": (
        "the y and the x\n" + FRAME.to_string(header=False, index=False),
        "batch data --x column2",
        ALL,
    ),
    "--skip, past another table": (
        "a,b\n1,2\n3,4\n" + FRAME.to_csv(index=False),
        "batch data --x column2",
        ALL,
    ),
    "--time, at uneven steps": (newest_first(10**9 + np.arange(30) ** 3, "n"), RETURNS, IN_ORDER),
    "--nrows, at a stray row": (FRAME.to_csv() + "Page 2\n2021-06-01,1,2\n", TEST, ALL),
    "--nrows, at a short row": (FRAME.to_csv() + "2021-06-01,1\n", TEST, ALL),
    "--dayfirst": (newest_first(EARLY.strftime("%d/%m/%Y")), f"{RETURNS} --time Date", IN_ORDER),
    "--date-format, two digits": (
        newest_first(MONTHS.strftime("%d %b %y")),
        f"{RETURNS} --time Date",
        IN_ORDER,
    ),
    "--date-format, a dot": (DOTTED.to_csv(index=False), WINDOWS, ALL),
    "--date-format excel": (
        FRAME.set_axis(pd.RangeIndex(44256, 44286, name="Date")).to_csv(),
        WINDOWS,
        ALL,
    ),
    "--date-format, digits": (newest_first(DAYS.strftime("%d%m%Y")), RETURNS, IN_ORDER),
    "--time": (newest_first(range(30), "t"), RETURNS, IN_ORDER),
    "--order, weeks": (
        newest_first([f"Wk {i}" for i in range(30)], "period"),
        RETURNS,
        IN_ORDER,
        "--order newest-first",
    ),
    "--order, clocks": (
        newest_first([f"9:{i:02}" for i in range(30)], "at"),
        RETURNS,
        IN_ORDER,
        "--order newest-first",
    ),
    "--order, no year": (
        newest_first(DAYS.strftime("%b %d")),
        RETURNS,
        IN_ORDER,
        "--order newest-first",
    ),
    "--order, only years": (
        newest_first(MONTHS.year, "year"),
        RETURNS,
        IN_ORDER,
        "--order newest-first",
    ),
    "--transpose": (GENES[:2].to_csv(), TEST, ALL, "--transpose"),
    "--pair-by": (side_by_side(FRAME, FRAME.shift(freq="999D")), TEST, ALL),
    "--factors-flags": (FRAME[["x"]].to_csv(date_format="%d %b %y"), FACTORS, ALL),
}
ADVICE = re.compile(
    r"(?:--(?:na|strip)=\S+?(?: gone')?(?=[ ;]|$) ?)+|--skip \d+( --no-header)?|--dayfirst"
    r"|--na \S+$|--(?:date-format|decimal|nrows|unmarked|pair-by|time) (?:'[^']+'|[^\s,;]+)"
)


def advised(done):
    message = done.err.splitlines()[-1]
    flags = ADVICE.search(message)[0]
    return f'--factors-flags="{flags}"' if "--factors-flags" in message else flags


@pytest.mark.parametrize("case", REFUSED)
def test_the_flag_that_a_refusal_names_gives_the_right_number(cli, case):
    content, command, expected, *choice = REFUSED[case]
    refusal = run(cli, content, command, fails=True)
    flags = choice[0] if choice else advised(refusal)
    assert flags in refusal.err or "--factors-flags" in flags
    assert answer(run(cli, content, f"{command} {flags}")) == expected


@pytest.mark.parametrize(
    "content",
    [
        *map(with_gaps, [-9, 99, 999.9, -9998, -32768, -1e30, -np.inf]),
        (GAPS + 9).fillna(-1).to_csv(),
        side_by_side(FRAME, GAPS.dropna(), ("y date", "y", "x date", "x")),
    ],
    ids=range(9),
)
def test_so_does_the_flag_of_a_warning(cli, content):
    warning = run(cli, content, TEST, fails="inf" in content)
    line = next(line for line in warning.err.splitlines() if "warning" in line)
    assert answer(run(cli, content, f"{TEST} {ADVICE.search(line)[0]}")) == SOME


def test_a_code_in_one_column_is_a_value_in_another(cli):
    frame = GAPS.assign(x=range(80, 110))
    content = frame.fillna(99).to_csv()
    assert "add --na y=99\n" in run(cli, content, TEST).err
    assert answer(run(cli, content, f"{TEST} --na y=99")) == koenker(frame)


def test_a_value_that_is_in_line_with_the_rest_is_no_code(cli):
    frame = FRAME.assign(y=range(70, 100), x=np.arange(30) * 7 % 19 - 9)
    # The trend in y would bring the note on volatility clustering.
    assert not run(cli, frame.to_csv(), f"{TEST} --no-serial").err


def test_dates_are_the_right_ones(cli):
    for content, flags, expected in [
        (DOTTED.to_csv(index=False), "--date-format %Y.%m", MONTHS),
        (FRAME.set_axis(MONTHS).to_csv(date_format="%m/%d/%y"), "--date-format %m/%d/%y", MONTHS),
        (FRAME.set_axis(SECONDS).to_csv(), "", DAYS),
        (FRAME.set_axis(SECONDS * 1000).to_csv(), "--date-format %s", DAYS),
    ]:
        records = run(cli, content, f"{WINDOWS} {flags}").records
        assert [record["Date"] for record in records] == list(expected.astype(str))


@pytest.mark.parametrize(
    ("content", "command", "message"),
    [
        (workbook(a=rows(FRAME.assign(y="=B2*2"))), TEST, "open and save the workbook"),
        (workbook(a=rows(FRAME), b=[]), "test data --y u --x v", "sheet 'a' out of 'a', 'b'"),
        (b"X\n\0\0\0\3\0\4", TEST, "write.csv"),
        (PANEL.to_csv(), RETURNS, "repeated on lines 32-61"),
        (FRAME.to_csv(), f"{TEST} Date", "'2021-03-01' is not a number"),
    ],
    ids=range(5),
)
def test_a_refusal_says_where_to_look(cli, content, command, message):
    assert message in run(cli, content, command, fails=True).err.splitlines()[-1]


def test_columns_of_one_name_are_told_apart_by_position(cli):
    content = FRAME[["y", "x", "y"]].to_csv()
    assert "'column2', 'column4'" in run(cli, content, TEST, fails=True).err
    assert answer(run(cli, content, "test data --y column4 --x x")) == ALL
    assert run(cli, content, "batch data --x x").records[1]["response"] == "y (column4)"


def test_routine_notes_are_one_line_and_warnings_come_last(cli):
    keys = np.resize(["Acme Inc", "ACME Inc.", "AA+", "AA-"], 30)
    content = "A title\n" + GAPS.assign(g=keys).to_csv()
    routine, warning = run(cli, content, "grouped data --y y --x x --by g").err.splitlines()
    assert "above the header" in routine
    assert "missing values" in routine
    assert warning.startswith("fastbp: warning:")
    assert "'ACME Inc.', 'Acme Inc'" in warning


@pytest.mark.parametrize(("form", "day"), [("table", "1d"), ("csv", "P1D")])
@pytest.mark.parametrize("command", ["grouped --by lag", "rolling --time lag --window 12"])
def test_a_duration_can_be_a_key_or_a_time(cli, command, form, day):
    lags = pd.to_timedelta(1 + np.arange(len(FRAME)) // 15, "D")
    FRAME.assign(lag=lags).to_parquet("data.parquet")
    name, flags = command.split(maxsplit=1)
    done = cli(f"{name} data.parquet --y y --x x {flags} --format {form}")
    assert any(line.startswith(day) for line in done.out.splitlines())


def test_a_rolling_listing_opens_with_a_result(cli):
    FRAME.to_csv("data")
    lines = cli("rolling data --y y --x x --window 25 --time Date").out.splitlines()
    assert lines[0].endswith("24.")
    assert lines[2].startswith("2021-04-02")


@pytest.mark.parametrize("form", ["table", "csv", "json"])
def test_control_characters_never_reach_the_terminal(cli, form):
    label = "a\x1b[2J\x07\x9b\u202eb"
    FRAME.assign(**{label: FRAME.y, f"{label}2": label}).to_csv("data")
    for command in ("batch data --x x", f"grouped data --y y --x x --by '{label}2'"):
        done = cli(f"{command} --format {form}")
        assert (done.out + done.err).replace("\n", "").isprintable()
    assert form != "json" or done.records[0][f"{label}2"] == label
