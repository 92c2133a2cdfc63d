"""What a factor may look like: free, or a pattern with few parameters. Each is one file."""

import importlib
import pkgutil

from .base import PATTERNS, Pattern

__all__ = ["PATTERNS", "Pattern"]

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
