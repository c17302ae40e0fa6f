"""The layouts of public sources of data. All hold the same numbers, and must give one result."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
from statsmodels.stats.diagnostic import het_arch, het_breuschpagan

from fastbp._files import column_reading, records

RNG = np.random.default_rng(1)
DAYS = pd.bdate_range("2021-03-01", periods=30, name="Date")
MONTHS = pd.period_range("2011-01", periods=30, freq="M", name="month")
FRAME = pd.DataFrame(RNG.normal(0, 2, (30, 2)).round(2), DAYS, ["y", "x"])
DATED = FRAME.to_csv(lineterminator="\n")
PLAIN = FRAME.to_csv(index=False, lineterminator="\n")
DESIGN = np.column_stack([np.ones(30), FRAME.x])
RESIDUALS = FRAME.y - DESIGN @ np.linalg.lstsq(DESIGN, FRAME.y)[0]
KOENKER = het_breuschpagan(RESIDUALS, DESIGN)[0]
ARCH = het_arch(FRAME.y - FRAME.y.mean(), nlags=2, result_object=True).lm
YFINANCE = pd.concat({"Close": FRAME, "Volume": FRAME.abs()}, axis=1, names=["Price", "Ticker"])


def run(cli, content, command="test data --y y --x x", fails=False):
    (cli.folder / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
    return cli(f"{command} --beta 0 --format json", fails)


def assert_statistic(done, expected=KOENKER):
    assert (done.records[0]["statistic"], done.records[0]["nobs"]) == (pytest.approx(expected), 30)


def inserted(text, line, row):
    lines = text.splitlines()
    return "\n".join([*lines[: line - 1], row, *lines[line - 1 :], ""])


def block(keys, separator):
    rows = zip(keys, FRAME.y, FRAME.x, strict=False)
    return "".join(f"{key}{separator}{y:8.2f}{separator}{x:8.2f}\r\n" for key, y, x in rows)


def french_file(header, separator):
    months = block(MONTHS.strftime("%Y%m"), separator)
    return (
        "This file was made from the 202401 database, by us.\r\nMissing data are -99.99.\r\n\r\n"
        f"  Value Weighted Returns\r\n{header}\r\n{months}\r\n"
        f"  Equal Weighted Returns\r\n{header}\r\n{months}\r\n"
        f"  Annual\r\n{header}\r\n{block(['  2011', '  2012'], separator)}\r\nCopyright 2024 Us\r\n"
    )


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def written(write, **options):
    write(file := io.BytesIO(), **options)
    return file.getvalue()


LAYOUTS = {
    "french csv": (french_file(",y,x", ","), "lines 37-68, 70-73, 75: another table"),
    "french text": (french_file("             y       x", ""), "another table"),
    "year in a footer": (DATED.replace(",", " ") + "\nCopyright 2024 Us\n", "line 33: below"),
    "averages": (DATED + "Average,0.1,0.2\nSharpe,1,2\n", "lines 32, 33: below"),
    "averages with no label": (DATED + ",0.1,0.2\n", "line 32: below"),
    "averages under counts": (FRAME.reset_index(drop=True).to_csv() + "Alpha,1,2\n", "line 32"),
    "summary under names": (
        pd.concat([FRAME.rename(lambda day: f"Firm {day:%j}"), FRAME.describe()]).to_csv(),
        "lines 32-39: below",
    ),
    "codes": (inserted(DATED, 2, "Transform:,5,2"), "line 2: between"),
    "units": (inserted(PLAIN, 2, "%,USD"), "line 2: between"),
    "years under months": (",y,x\n" + block(MONTHS, ",") + ",,\n2011,1,2\n", "line 33: below"),
    "other table": (PLAIN + "\na,b\n1,2\n3,4\n", "lines 33-35: another table"),
    "key above the header": ("y,A series\nx,Another\n\nCount,30\n\n" + PLAIN, "above the header"),
    "commented row": (inserted(PLAIN, 9, "# 1,2"), "line 9: not data"),
    "yfinance": (YFINANCE.to_csv(), "'Close'"),
    "yfinance by ticker": (YFINANCE.swaplevel(axis=1).to_csv(), "'Close'"),
    "yfinance in Excel": (written(YFINANCE.to_excel, engine="xlsxwriter"), "'Close'"),
    "yfinance in Parquet": (YFINANCE.to_parquet(), "'Close'"),
    "a failed ticker": (
        YFINANCE.join(pd.concat({"Adj Close": FRAME[[]].assign(z=np.nan)}, axis=1)).to_csv(),
        "'Close'",
    ),
    "a name that wraps": (FRAME.assign(**{"Volume\n(shares)": 1}).to_csv(), ""),
    "a separator after each row": ("y,x\n" + PLAIN[4:].replace("\n", ",\r\n"), ""),
    "a column that ends early": (FRAME.set_axis([*range(15), *[""] * 15]).to_csv(), ""),
    "one ticker": (pd.concat({"IBM": FRAME}, axis=1).swaplevel(axis=1).to_csv(), ""),
    "printed by pandas": (FRAME.rename(lambda day: f"{day}").rename_axis(None).to_string(), ""),
    "saved by NumPy": (written(lambda file: np.savetxt(file, FRAME, header="y x")), ""),
    "a quote in a label": (FRAME.assign(size="5 in").to_csv().replace(" in", '" disk'), ""),
    "months in Spanish": (FRAME.set_axis(["01-ene-2020", "01-feb-2020"] * 15).to_csv(), ""),
    "codes that start as digits": (FRAME.set_axis([*range(29), "05978R10"]).to_csv(), ""),
    "zip": (zipped({"a/t.csv": DATED, "README.txt": "", "__MACOSX/._t.csv": ""}), ""),
    "bzip2": (bz2.compress(DATED.encode()), ""),
    "xz": (lzma.compress(DATED.encode()), ""),
    "zipped workbook": (zipped({"t.xlsx": written(FRAME.to_excel, engine="xlsxwriter")}), ""),
    "json lines in UTF-16": (
        FRAME.reset_index(drop=True).to_json(orient="records", lines=True).encode("utf-16"),
        "",
    ),
    "arrow file": (written(FRAME.to_feather), ""),
    "arrow stream": (written(pl.from_pandas(FRAME).write_ipc_stream), ""),
    "json lines": (
        gzip.compress(FRAME.reset_index(drop=True).to_json(orient="records", lines=True).encode()),
        "",
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_only_the_data_is_read_and_the_rest_is_reported(cli, layout):
    content, note = LAYOUTS[layout]
    done = run(cli, content)
    assert_statistic(done)
    assert note in done.err
    assert "--na" not in done.err
    assert bool(note) == bool(done.err)


@pytest.mark.parametrize("header", ["         Lo 30   Hi 30", "       Lo of 3 Hi of 3"])
def test_names_with_spaces_in_aligned_text(cli, header):
    done = run(cli, french_file(header, ""), "batch data --arch 2")
    assert [record["response"] for record in done.records] == [
        header[7:14].strip(),
        header[15:].strip(),
    ]
    assert_statistic(done, ARCH)


@pytest.mark.parametrize("style", [{}, {"sep": " "}, {"sep": ";", "decimal": ","}])
@pytest.mark.parametrize("index", [True, False])
def test_no_header(cli, style, index):
    done = run(cli, FRAME.to_csv(header=False, index=index, **style), "batch data --arch 2")
    assert_statistic(done, ARCH)
    assert "line 1 is data" in done.err


def test_a_preamble_does_not_decide_the_separator(cli):
    preamble = "Series title:  Rate of return\nAge:  16 years and over\n\n"
    assert_statistic(run(cli, preamble + PLAIN.replace("x", "x,"), "batch data --arch 2"), ARCH)


def test_names_that_cannot_be_told_apart_are_an_error(cli):
    content = french_file("  SMALL LoBM BIG HiBM", "").replace("Value Weighted", "A B C")
    assert "header on line 5 has 4" in run(cli, content, "batch data --arch 2", fails=True).err


def test_a_header_of_numbers(cli):
    years = FRAME.to_csv(index=False, header=[2019, 2020])
    assert_statistic(run(cli, years, "batch data --arch 2"), ARCH)
    assert run(cli, years, "batch data --arch 2 --no-header").records[0]["nobs"] == 31
    assert_statistic(run(cli, FRAME.to_csv(header=[0.5, 2]), "test data --y 0.5 --x 2"))


def test_one_column_with_decimal_commas(cli):
    content = FRAME.y.to_csv(index=False, sep=";", decimal=",")
    assert_statistic(run(cli, content, "test data --y y --arch 2"), ARCH)


@pytest.mark.parametrize(
    "content",
    [
        inserted(DATED, 9, "Subtotal,1,2"),
        inserted(DATED, 9, "2021,1,2"),
        inserted(DATED, 9, "Page 2"),
        inserted(DATED, 9, "When,y,x"),
        inserted(DATED.replace(",", " "), 9, "Copyright 2024 Us"),
        inserted(PLAIN, 9, "Average,1"),
        inserted(FRAME.reset_index(drop=True).to_csv(), 9, "Banks,1,2"),
    ],
)
def test_inside_the_table_a_row_of_another_form_is_an_error(cli, content):
    error = run(cli, content, fails=True).err
    assert "line 9" in error
    assert "inside the table" in error
    assert "--na" not in error


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"$FL2@(#) SPSS DATA FILE", "an SPSS file; export"),
        (bytes(12) + bytes.fromhex("c2ea8160b31411cf"), "a SAS file; export"),
        (b"HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!", "a SAS file; export"),
        ("\n<!DOCTYPE html>\n<html><body>Not found", "an HTML page"),
        (FRAME.to_html(), "an HTML page"),
        (FRAME.reset_index(drop=True).to_json(orient="records"), "save it as JSON Lines"),
        (zipped({"a.csv": DATED, "b.csv": DATED}), "holds 'a.csv', 'b.csv'; unzip it"),
    ],
    ids=range(7),
)
def test_other_formats_are_named(cli, content, message):
    assert message in run(cli, content, fails=True).err


def test_a_line_of_any_length(cli):
    wide = pd.DataFrame(np.tile(FRAME[["y"]], 6000)).add_prefix("a_long_name_of_a_stock_")
    done = run(cli, wide.to_csv(index=False), "batch data --arch 2")
    assert [record["statistic"] for record in done.records] == pytest.approx([ARCH] * 6000)


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_checks_reach_across_blocks_and_past_the_head(cli, monkeypatch, ending):
    monkeypatch.setattr(records, "_BLOCK", 32)
    monkeypatch.setattr(column_reading, "_BLOCK", 2000)
    monkeypatch.setattr(column_reading, "_BLOCK_PER_COLUMN", 1)
    panel = pd.concat(FRAME.assign(g=g) for g in [*"abcdefg", 'two\nlines; "so"', "NA"])
    text = panel.to_csv(sep=";", decimal=",", lineterminator=ending)
    command = "grouped data --y y --x x --by g"
    done = run(cli, text + "2021-05-03;NA;1,5;NA", command)
    assert [record["statistic"] for record in done.records] == pytest.approx([KOENKER] * 9)
    assert [record["g"] for record in done.records[::8]] == ["NA", 'two\nlines; "so"']
    assert "left out line 302: missing" in done.err
    assert "line 302 has 5 fields" in run(cli, text + "2021-05-03;1;2;a;b", command, True).err
    assert "line 302, column 'y'" in run(cli, text + "2021-05-03;1.25;2;a", command, True).err
    thousands = run(cli, text + "2021-05-03;1.250;2;a", command).records
    assert thousands == run(cli, text + "2021-05-03;1250;2;a", command).records


NEWEST_FIRST = FRAME[::-1]


@pytest.mark.parametrize(
    "content",
    [
        NEWEST_FIRST.to_csv(),
        NEWEST_FIRST.to_csv(date_format="%m/%d/%y"),
        NEWEST_FIRST.to_csv(date_format="%b %d, %Y", quoting=1),
        NEWEST_FIRST.set_axis(pd.Index(range(2020, 1990, -1), name="year")).to_csv(),
        NEWEST_FIRST.to_parquet(),
        FRAME.sample(frac=1, random_state=0).to_csv(),
    ],
    ids=range(6),
)
def test_rows_are_put_in_date_order_where_that_matters(cli, content):
    done = run(cli, content, "test data --y y --arch 2")
    assert_statistic(done, ARCH)
    assert "put in date order" in done.err
    assert not run(cli, content).err


@pytest.mark.parametrize("command", ["test data", "batch data", "grouped data --by g"])
def test_every_command_takes_time(cli, command):
    shuffled = FRAME.assign(t=range(30), g="a").sample(frac=1, random_state=0).to_csv(index=False)
    assert_statistic(run(cli, shuffled, f"{command} --y y --arch 2 --time t"), ARCH)


def last_window(cli, content, time):
    record = run(cli, content, f"rolling data --y y --x x --window 30 --time {time}").records[-1]
    assert record["statistic"] == pytest.approx(KOENKER)
    return record[time]


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/New_York", "Asia/Kathmandu"])
def test_dates_keep_their_local_day_and_zone(cli, zone):
    assert last_window(cli, NEWEST_FIRST.tz_localize(zone).to_csv(), "Date") == "2021-04-09"
    early = FRAME.shift(freq="3h").tz_localize(zone)
    assert last_window(cli, early.to_csv(), "Date") == early.index[-1].isoformat()


def test_quarters_and_periods_are_dates(cli):
    quarters = FRAME.set_axis(pd.period_range("2005Q1", periods=30, freq="Q", name="q"))
    for content in (quarters.to_csv(), quarters.to_csv().replace("Q", "-q"), quarters.to_parquet()):
        assert last_window(cli, content, "q") == "2012-04-01"
    assert last_window(cli, FRAME.set_axis(MONTHS).to_parquet(), "month") == "2013-06-01"


def test_stata_keeps_value_labels(cli):
    panel = pd.concat([FRAME.assign(g=0), FRAME.assign(g=1), FRAME.assign(g=7)])
    content = written(panel.to_stata, value_labels={"g": {0: "Utilities", 1: "Banks"}})
    done = run(cli, content, "grouped data --y y --x x --by g")
    assert [record["g"] for record in done.records] == ["Utilities", "Banks", "7"]
    assert "coef_C(g)[T.Banks]" in run(cli, content, "test data --formula 'y ~ C(g)'").records[0]
    assert "coef_g" in run(cli, content, "test data --formula 'y ~ x + g'").records[0]


def test_keys_are_not_touched_by_na_or_split_by_odd_spaces(cli):
    content = FRAME.assign(g="C").to_csv() + "2021-05-03,C,1,C\n"
    assert_statistic(run(cli, content, "grouped data --y y --x x --by g --na B C"))
    content = FRAME.assign(g=["Acme Steel", "Acme\u00a0 Steel"] * 15).to_csv()
    assert_statistic(run(cli, content, "grouped data --y y --x x --by g"))


@pytest.mark.parametrize("code", [-66, -77, -88, -99])
def test_crsps_codes_are_pointed_out(cli, code):
    assert f"--na {code}\n" in run(cli, DATED + f"2021-05-03,{code}.0,1\n").err


def test_batch_doubts_what_is_no_return(cli):
    others = {"firm": np.repeat([10001, 10002], 15), "fyear": np.resize(range(2000, 2015), 30)}
    content = FRAME.assign(**others, IBM=100 + np.arange(30) / 2 + FRAME.y).to_csv()
    notes = run(cli, content, "batch data --x x").err
    assert "'firm' looks like an identifier" in notes
    assert "'fyear' looks like a year" in notes
    assert "'IBM' looks like a price" in notes
    assert "'y'" not in notes
