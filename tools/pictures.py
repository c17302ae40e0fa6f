"""Draws the manual's pictures again, by running the examples that save them.

An example saves its picture under a bare name, and the page shows the file of that name in docs/.
"""

import argparse
import contextlib
import doctest
import re
import shutil
import tempfile
from pathlib import Path

import matplotlib

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"


def examples_of(page: Path) -> list[str]:
    """The source of each Python example, in the page's order."""
    blocks = re.findall(r"```pycon\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    return [example.source for example in doctest.DocTestParser().get_examples("\n".join(blocks))]


def draw(page: Path, out: Path) -> None:
    """Run the page's examples up to its last picture, and copy the pictures to `out`."""
    examples = examples_of(page)
    while examples and "savefig" not in examples[-1]:
        examples.pop()
    # Examples may write other files too, which must not land among the pages.
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.chdir(folder), contextlib.redirect_stdout(None):
            exec(compile("".join(examples), page.name, "exec"), {})
        for picture in sorted(Path(folder).glob("*.png")):
            print(shutil.copy(picture, out))


def main() -> None:
    every_page = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, default=every_page, help="all by default")
    parser.add_argument("--out", type=Path, default=DOCS, help="the folder for the pictures")
    arguments = parser.parse_args()
    matplotlib.use("agg")
    for page in arguments.pages:
        draw(page, arguments.out)


if __name__ == "__main__":
    main()
