"""The modules that fastbp imports by name, which PyInstaller would not find."""

import pkgutil

from fastbp import _kernels

_modules = pkgutil.walk_packages(_kernels.__path__, "fastbp._kernels.")
hiddenimports = [module.name for module in _modules]
hiddenimports.append("scipy.special")
