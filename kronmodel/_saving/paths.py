"""Files of pickles. These name a class by its public path, so that its module is free to move."""

import copyreg
import os
import pickle
import pkgutil
import shutil
import sys
import uuid
from abc import ABCMeta
from datetime import timedelta, timezone
from pathlib import Path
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


def _require_file(file: Any) -> None:
    if not (isinstance(file, str | os.PathLike) or hasattr(file, "read") or hasattr(file, "write")):
        raise ValueError(f"fname must be a path or a binary file, not {file!r}.")


def load(file: Any) -> Any:
    _require_file(file)
    with get_file_obj(file, "rb") as opened:
        return _Unpickler(opened).load()


def _write(data: bytes, file: Any) -> None:
    with get_file_obj(file, "wb") as opened:
        opened.write(data)


def _can_replace(path: Path) -> bool:
    """A device, a read-only file and a file in a closed folder are left to `open`."""
    is_writable = not path.exists() or (path.is_file() and os.access(path, os.W_OK))
    return is_writable and os.access(path.parent, os.W_OK)


def save(value: Any, file: Any) -> None:
    """An earlier file gives way only to a complete new one."""
    _require_file(file)
    try:
        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise pickle.PicklingError(
            f"This result cannot be saved, and nothing was written: {error}. Define a Custom "
            "pattern's function with def, at the top level of a module, and fit again."
        ) from None
    if not isinstance(file, str | os.PathLike) or not _can_replace(path := Path(file).resolve()):
        return _write(data, file)
    # The suffix tells statsmodels whether to compress.
    draft = path.with_name(f".{uuid.uuid4().hex}{Path(file).suffix}")
    try:
        _write(data, str(draft) if isinstance(file, str) else draft)
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
