"""A file as people save it gives the result of the clean one, or a message with the cause."""

import gzip
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

from fastbp import het_batch, het_rolling

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "date": pd.bdate_range("1963-07-01", periods=30).repeat(3),
        "ticker": ["NA", "007", "Café"] * 30,
        "ret": RNG.normal(size=90).round(4),
        "cap": RNG.uniform(500, 3e6, 90).round(2),
    }
)
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CLEAN.split("\n", 1)
COMMAND = "rolling data --y ret --x cap --by ticker --time date --window 35D --format json"
EXPECTED = het_rolling("ret", "cap", data=FRAME, groups="ticker", time="date", window="35D")


def csv(frame=FRAME, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def styled(cap, **options):
    return csv(FRAME.assign(cap=FRAME.cap.map("{:,.2f}".format).map(cap)), **options)


def with_cell(text, column="ret", row=40):
    frame = FRAME.astype(str)
    frame.loc[row, column] = text
    return csv(frame)


def run(cli, content, flags="", fails=False, command=COMMAND):
    (cli.folder / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
    return cli(f"{command} {flags}", fails)


def assert_as_clean(done):
    table = pd.DataFrame(done.records)
    assert list(table.ticker) == list(FRAME.ticker)
    assert list(table.date) == list(FRAME.date.astype(str))
    np.testing.assert_allclose(table.pvalue.astype(float), EXPECTED.pvalue, rtol=1e-9)
    np.testing.assert_allclose(table.coef_cap.astype(float), EXPECTED.coef[:, 1], rtol=1e-9)


SAVED_AS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{form: csv(date_format=form) for form in ("%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y")},
    **{form: csv(date_format=form) for form in ("%d-%b-%Y", "%B %d, %Y", "%Y-%m-%dT00:00:00Z")},
    "gzip": gzip.compress(CLEAN.encode()),
    "parquet": FRAME.assign(date=FRAME.date.dt.date).to_parquet(),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": csv(sep="\t"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": csv(sep=";", decimal=","),
    "quoted decimal commas": csv(decimal=","),
    "declared separator": "sep=;\n" + csv(sep=";"),
    "all quoted": csv(quoting=1),
    "thousands": styled(str),
    "currency": styled("${}".format),
    "german thousands": styled(
        lambda s: s.translate(str.maketrans(",.", ".,")), sep=";", decimal=","
    ),
    "swiss thousands": styled(lambda s: s.replace(",", "'")),
    "french thousands": styled(lambda s: s.replace(",", "\u202f").replace(".", ",")),
    "accounting": re.sub(r",-([\d.]+)", r",(\1)", CLEAN),
    "minus signs": CLEAN.replace(",-", ",\u2212"),
    "padded": CLEAN.replace(",", " , "),
    "cased": HEADER.upper() + "\n" + BODY,
    "titles": 'Returns, by "ticker\nret\n,,,\n\n' + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "unnamed index": csv(index=True),
    "r row names": csv(index=True)[1:],
    "unnamed dates": CLEAN.removeprefix("date"),
    "footer": CLEAN + "\nCopyright 2024, all rights reserved\n",
    "total": CLEAN + "Total,,1.5,2.5\n",
    "second table": f"{CLEAN}\n Annual figures\n{HEADER}\n1964,NA,1,2\n",
    "joined files": CLEAN.replace("\n1963-07-10,NA", f"\n{HEADER}\n1963-07-10,NA"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_saved_file_reads_as_the_clean_one(cli, form):
    assert_as_clean(run(cli, SAVED_AS[form]))


def test_excel_stata_and_a_partitioned_folder(cli):
    with pd.ExcelWriter("data.xlsx", engine="xlsxwriter") as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="About")
        FRAME.to_excel(book, sheet_name="Returns", startrow=2, startcol=1, index=False)
        book.sheets["Returns"].write(0, 0, "A title")
    assert_as_clean(cli(COMMAND.replace("data", "data.xlsx --sheet Returns")))
    FRAME.to_stata("data.dta", write_index=False, version=118)
    stata = cli(COMMAND.replace("data", "data.dta")).records
    assert [record["nobs"] for record in stata] == list(EXPECTED.nobs)
    assert stata[-1]["pvalue"] == EXPECTED.pvalue[-1]
    pl.from_pandas(FRAME).write_parquet("data", partition_by="ticker")
    FRAME.to_parquet("more", partition_cols=["ticker"])
    for folder in ("data", "more"):
        records = cli(COMMAND.replace("data", folder)).records
        assert [record["ticker"] for record in records[::30]] == ["007", "Café", "NA"]
        assert records[59]["pvalue"] == EXPECTED.pvalue[-1]


@pytest.mark.parametrize(
    ("mark", "flags"),
    [("NA", ""), (".", ""), ("#N/A", ""), ("", ""), ("-99.990", "--na -99.99"), ("?", "--na ?")],
)
def test_missing_values_are_left_out_and_reported(cli, mark, flags):
    done = run(cli, with_cell(mark), flags)
    assert "left out line 42: missing values in 'ret'" in done.err
    assert done.records[40]["nobs"] == EXPECTED.nobs[40] - 1


def test_a_likely_code_is_pointed_out(cli):
    assert "--na -99.99" in run(cli, with_cell("-99.99")).err


EARLY = FRAME[FRAME.date.dt.day.le(12)]
WHOLE = FRAME.assign(ret=range(90), cap=[f"{1 + i % 9}.{100 + i}" for i in range(90)])
REFUSED = [
    (with_cell("oops"), "line 42, column 'ret': 'oops' is not a number"),
    ("Title\n\n" + with_cell('"a\nb"', "ticker", 3).replace(",-0.6233", ",1 2"), "'1 2' is not"),
    (with_cell("1,5"), "line 42, column 'ret': '1,5' is not a number; the decimal mark"),
    (with_cell("1963-02-30", "date"), "line 42, column 'date': '1963-02-30' is not a date"),
    (csv(EARLY, date_format="%d/%m/%Y"), "--dayfirst or --monthfirst"),
    (csv(date_format="%d/%m/%y"), "--date-format"),
    (csv(WHOLE, sep=";"), "'1.100' could be 1.1 or 1100; settle it with --decimal"),
    (CLEAN + "1963-09-02,NA,0.5\n", "line 92 has 3 fields"),
    (CLEAN + "1963-09-02,NA,0.5,1,234.5\n", "line 92 has 5 fields"),
    (CLEAN + '1963-09-02,"NA,0.5,1\n', "line 92 has a quote that is not closed"),
    (CLEAN.replace("Café", "Газпром").encode("cp1251"), "--encoding"),
    (csv(pd.concat([FRAME, FRAME.ret], axis=1)), "have the same name"),
    (gzip.compress(CLEAN.encode())[:99], "cut short"),
    (FRAME.to_parquet()[:999], "cannot be read as Parquet"),
    (b"PK\x03\x04 broken", "cannot be read as an Excel workbook"),
    (bytes(range(256)), "not a text"),
    ("", "empty"),
    (HEADER, "no rows"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_what_is_unclear_is_refused_with_its_cause(cli, content, message):
    assert message in run(cli, content, fails=True).err.splitlines()[-1]


def test_flags_settle_what_is_unclear(cli):
    early = csv(EARLY, date_format="%d/%m/%Y")
    assert run(cli, early, "--dayfirst").records[3]["date"] == "1963-07-02"
    assert run(cli, early, "--monthfirst").records[3]["date"] == "1963-02-07"
    serial = csv(FRAME.assign(date=(FRAME.date - pd.Timestamp("1899-12-30")).dt.days))
    assert_as_clean(run(cli, serial, "--date-format excel"))
    assert_as_clean(run(cli, csv(date_format="%Y:%j"), "--date-format %Y:%j"))
    assert_as_clean(run(cli, CLEAN.encode("mac-roman"), "--encoding mac-roman"))
    assert_as_clean(run(cli, f"{HEADER}\n{csv(sep='^')}junk^^", "--sep ^ --skip 1 --nrows 90"))
    point, comma = (run(cli, csv(WHOLE, sep=";"), f"--decimal {mark}").records[-1] for mark in ".,")
    assert point["coef_cap"] == pytest.approx(1000 * comma["coef_cap"])


def test_a_stray_word_is_never_a_category_or_a_reason_to_skip_a_column(cli):
    stray = with_cell("oops").replace(",007,", ",BOND,")
    for command in ("test data --formula 'cap ~ ret + ticker'", "batch data --x cap"):
        assert "line 42" in run(cli, stray, fails=True, command=command).err
    # Half of these tickers look like numbers, so the column could be either.
    assert "with --y" in run(cli, CLEAN, fails=True, command="batch data --x cap").err
    (record,) = run(
        cli, CLEAN, command="test data --formula 'cap ~ ret + C(ticker)' --format json"
    ).records
    assert (record["nobs"], record["df"]) == (90, 3)


def test_a_factor_file(cli, french):
    table = (100 * french.iloc[:120, :7]).round(2)
    table.iloc[:30, 6] = -99.99
    body = table.to_csv(date_format="%Y%m", index_label="", float_format="%8.2f")
    content = f"This file was made from a database.\nMissing data are -99.99, or -999.\n\n{body}"
    done = run(cli, content, command="batch data --x MktRF SMB HML --na -99.99 --format json")
    expected = het_batch(table.iloc[:, 3:].replace(-99.99, np.nan), table.iloc[:, :3])
    assert [record["pvalue"] for record in done.records] == pytest.approx(expected.pvalue)
    assert "lines 1, 2: above the header" in done.err
    assert "column 'column1': dates" in done.err
    command = "rolling data --y NoDur --x MktRF --time month --window 60 --format json"
    assert run(cli, content, command=command).records[1]["month"] == "1949-02-01"
