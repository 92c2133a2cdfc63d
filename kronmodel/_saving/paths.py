"""Pickles name a class by its public path, so that the module that defines it is free to move."""

import copyreg
import pickle
import pkgutil
import sys
from abc import ABCMeta
from datetime import timedelta, timezone
from typing import Any
from zoneinfo import ZoneInfo

from statsmodels.iolib.openfile import get_file_obj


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

#: Format 1 holds pytz's time zones if it was saved under pandas 2, and pandas 3 lacks pytz.
_PYTZ: dict[str, Any] = {
    "_p": lambda name, *offsets: ZoneInfo(name),
    "_UTC": lambda: timezone.utc,
    "FixedOffset": lambda minutes: timezone(timedelta(minutes=minutes)),
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        try:
            return super().find_class(module, name)
        except ImportError:
            if module == "pytz" and name in _PYTZ:
                return _PYTZ[name]
            raise


def load(file: Any) -> Any:
    with get_file_obj(file, "rb") as opened:
        return _Unpickler(opened).load()
