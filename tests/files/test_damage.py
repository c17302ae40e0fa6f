"""A file that is damaged or too large gives a result or one line, and never a traceback."""

import gzip
import io
import os
import random
import signal
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

from fastbp._cli.main import main
from fastbp._files import limits

RNG = np.random.default_rng(2)
FRAME = pd.DataFrame(
    {"date": pd.bdate_range("2021-03-01", periods=20), "g": ["a", "b, c"] * 10}
    | {name: RNG.uniform(1, 2, 20).round(3) for name in "yx"}
)
CSV = FRAME.to_csv(index=False).encode()
COMMANDS = [
    "test data --y y --x x",
    "batch data --arch 1",
    "rolling data --y y --x x --by g --time date --window 30D",
    "grouped good.csv --y y --by g --returns log --factors data --x w --rf x --percent neither",
    "batch data --returns simple --factors good.csv --x x",
]
PIECES = [*(bytes([c]) for c in b'",;\t\n\r #.-\0\xff'), b"\n\n", b"1e999", b"NA", b"9" * 30]
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and a limit on memory")


def written(write, **options):
    write(file := io.BytesIO(), **options)
    return file.getvalue()


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo("t.csv"), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def workbook(stray=None):
    with xlsxwriter.Workbook(file := io.BytesIO(), {"in_memory": True}) as book:
        book.set_properties({"created": FRAME.date[0].to_pydatetime()})
        sheet = book.add_worksheet()
        for i, row in enumerate([FRAME.columns, *FRAME.astype({"date": str}).to_numpy()]):
            sheet.write_row(i, 0, row)
        if stray:
            sheet.write(*stray, "stray")
    return file.getvalue()


SAMPLES = {
    "csv": CSV,
    "semicolons": b"Title\n\n" + FRAME.to_csv(sep=";", decimal=",").encode() + b"\nThe end\n",
    "aligned": FRAME.to_string().encode(),
    "stacked": pd.concat({"Close": FRAME.set_index("date")}, axis=1).to_csv().encode(),
    "utf-16": CSV.decode().encode("utf-16"),
    "gzip": gzip.compress(CSV, mtime=0),
    "zip": zipped(CSV),
    "json lines": FRAME.to_json(orient="records", lines=True, date_format="iso").encode(),
    "parquet": FRAME.to_parquet(),
    "arrow": written(FRAME.to_feather, compression="uncompressed"),
    "stata": written(FRAME.to_stata, time_stamp=FRAME.date[0]),
    "excel": workbook(),
}


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 8])):
        at, length = rng.randrange(len(content) + 1), rng.choice([1, 5, 100, len(content)])
        match rng.randrange(5):
            case 0:
                del content[at : at + length]
            case 1:
                content[at:at] = content[at : at + length]
            case 2:
                content[at:at] = rng.choice(PIECES)
            case _:
                content[at : at + 1] = rng.randbytes(1)
    return bytes(content)


@pytest.mark.parametrize("kind", SAMPLES)
def test_fuzz(cli, capsys, kind):
    warnings.simplefilter("default")
    rng = random.Random(kind)
    FRAME.to_csv("good.csv", index=False)
    for _ in range(25):
        (cli.folder / "data").write_bytes(damaged(SAMPLES[kind], rng))
        code = main([*rng.choice(COMMANDS).split(), "--format", "csv"])
        out, err = capsys.readouterr()
        assert all(line.startswith("fastbp: ") for line in err.splitlines())
        assert (code, bool(out), err.count("fastbp: error: ")) in ((0, True, 0), (1, False, 1))


@pytest.mark.parametrize("pack", [gzip.compress, zipped])
def test_the_limit_on_unpacked_size(cli, monkeypatch, pack):
    monkeypatch.setattr(limits, "SMALL_UNPACKED", 10**6)
    (cli.folder / "data").write_bytes(pack(CSV + b"\n" * 2 * 10**6))
    assert "unpacks to more than 1 MB" in cli(COMMANDS[0], fails=True).err


def test_a_stray_cell_far_from_the_table(cli):
    (cli.folder / "data").write_bytes(workbook((99_999, 0)))
    done = cli(f"{COMMANDS[0]} --format json")
    assert done.records[0]["nobs"] == 20
    assert "left out row 100000" in done.err
    (cli.folder / "data").write_bytes(workbook((1_048_575, 16_383)))
    assert "reaches to row 1,048,576 and column 16,384" in cli(COMMANDS[0], fails=True).err


@linux
def test_past_the_memory_there_is(cli):
    """8 GB of zeros, in a Parquet file that is small."""
    zeros = pd.DataFrame(np.zeros((10**5, 10))).add_prefix("s").to_parquet()
    os.mkdir("data")
    for part in range(1000):
        (cli.folder / "data" / f"{part}.parquet").write_bytes(zeros)
    command = f"ulimit -v 6000000; exec {sys.executable} -m fastbp batch data --arch 1"
    threads = dict.fromkeys(["POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS"], "2")
    done = subprocess.run(command, shell=True, capture_output=True, env=os.environ | threads)
    assert done.returncode == 1
    assert done.stderr.count(b"\n") == 1
    assert b"out of memory: 100,000,000 rows of 10 columns" in done.stderr


def guarded(work, before=""):
    code = (
        "import os, sys, time\n"
        f"{before}\n"
        "from fastbp._cli import main\n"
        f"main._run = lambda arguments: {work}\n"
        "sys.exit(main.main())"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", code, "demo"], text=True, **pipes)


@linux
@pytest.mark.parametrize(
    "work",
    [
        r"os.write(2, b'memory allocation of 9 bytes failed\nbacktrace\n') and os.abort()",
        "os.kill(os.getpid(), 9)",
    ],
)
def test_an_abort_is_one_line(work):
    process = guarded(work)
    _, err = process.communicate()
    assert err.startswith("fastbp: error: out of memory")
    assert err.count("\n") == 1
    assert process.returncode == 1


# In short steps, since Python 3.15 can start to sleep without handling a signal that has just come.
WAIT = "[time.sleep(0.01) for _ in range(6000)]"


@linux
def test_an_interrupt_just_after_the_fork_is_not_lost():
    interrupt = "os.register_at_fork(after_in_parent=lambda: os.kill(os.getpid(), 2))"
    process = guarded(WAIT, before=interrupt)
    _, err = process.communicate(timeout=30)
    assert "Traceback" not in err
    assert process.returncode == 130


@linux
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_stopping_the_command_stops_its_child(stop):
    process = guarded(f"print(flush=True) or {WAIT}")
    process.stdout.readline()
    process.send_signal(getattr(signal, stop))
    process.communicate(timeout=30)  # the pipes close only when the child has gone
    assert process.returncode != 0
