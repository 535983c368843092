"""Imports GDCM ahead of pydicom, with two names hidden from it.

It looks for Python 2's modules `dl` and `DLFCN`, and fails on anything else of those names, such as
a folder of downloads in the working directory.
"""

import importlib
import sys
from contextlib import suppress

_NAMES = ("dl", "DLFCN")

_theirs = {name: sys.modules[name] for name in _NAMES if name in sys.modules}
sys.modules.update(dict.fromkeys(_NAMES))  # type: ignore[arg-type]
try:
    with suppress(ImportError):  # pydicom says so where a file needs it
        importlib.import_module("gdcm")
finally:
    for _name in _NAMES:
        del sys.modules[_name]
    sys.modules.update(_theirs)
