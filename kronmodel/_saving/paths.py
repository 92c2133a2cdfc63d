"""Pickles name a class by its public path, so that the module that defines it is free to move."""

import copyreg
import pkgutil
import sys
from abc import ABCMeta
from typing import Any


class Public(ABCMeta):
    """The metaclass of what `kronmodel` exports.

    Setting `__module__` would give pickles the same path, but hides the source from `inspect`.
    Deriving from ABCMeta lets users mix these classes with abstract ones.
    """


def _by_public_path(cls: type) -> Any:
    if getattr(sys.modules["kronmodel"], cls.__name__, None) is cls:
        return pkgutil.resolve_name, (f"kronmodel:{cls.__name__}",)
    return cls.__qualname__


copyreg.pickle(Public, _by_public_path)
