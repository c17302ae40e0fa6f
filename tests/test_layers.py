"""Imports go down the layers, counting those inside functions and those for type checkers."""

import ast
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
PACKAGE = TESTS.parent / "fastbp"

# From the top down. A part may import those of later rows, and none of its own row or above.
LAYERS = [
    ["__main__"],
    ["_cli"],
    ["__init__"],
    ["_files", "compat", "plot", "theory", "_diagnosis", "_freezing"],
    ["_api"],
    ["_inputs", "_run", "_results"],
    ["_problems"],
    ["_options", "_notes"],
    ["_kernels"],
    ["_status", "_many_tests"],
    ["_common", "_host", "_spelling", "_types"],
]
KERNEL_LAYERS = [
    ["linking"],
    ["table"],
    ["jobs"],
    ["lanes"],
    ["statistics"],
    ["fitting"],
    ["design"],
    ["algebra"],
    ["sizes", "codes", "shared_passes"],
    ["machine"],
    ["__init__"],
    ["sources"],
]


def parts(folder):
    """The files of each module or folder that lies directly in this one."""
    found = {}
    for path in folder.rglob("*.py"):
        found.setdefault(path.relative_to(folder).parts[0].removesuffix(".py"), []).append(path)
    return found


def imported_parts(path, folder, known):
    """A name that is no module of the folder comes from its `__init__.py`."""
    prefix = ".".join(folder.relative_to(PACKAGE.parent).parts) + "."
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for name in names:
            if name.startswith(prefix):
                part, *_ = name.removeprefix(prefix).split(".")
                yield part if part in known else "__init__"


each_order = pytest.mark.parametrize(
    ("folder", "layers"),
    [(PACKAGE, LAYERS), (PACKAGE / "_kernels", KERNEL_LAYERS)],
    ids=["package", "kernels"],
)


@each_order
def test_every_part_has_one_layer(folder, layers):
    assert sorted(part for layer in layers for part in layer) == sorted(parts(folder))


@each_order
def test_imports_go_down(folder, layers):
    depth = {part: number for number, layer in enumerate(layers) for part in layer}
    wrong = {
        f"{path.relative_to(PACKAGE)} imports {other}"
        for part, paths in parts(folder).items()
        for path in paths
        for other in imported_parts(path, folder, depth)
        if other != part and depth[other] <= depth[part]
    }
    assert not wrong


def test_the_tests_have_the_folders_of_the_source():
    source = {path.parent.name.lstrip("_") for path in PACKAGE.glob("*/__init__.py")}
    tested = {path.parent.name for path in TESTS.glob("*/test_*.py")}
    assert tested - {"released"} == source
