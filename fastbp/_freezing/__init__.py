"""Tells PyInstaller where fastbp's hook is, through an entry point in pyproject.toml."""


def hook_folders() -> list[str]:
    return list(__path__)
