"""Folders in which a new file is all that a new option needs."""

import importlib
import pkgutil
import sys


def import_all(package: str) -> None:
    for module in pkgutil.iter_modules(sys.modules[package].__path__):
        importlib.import_module(f"{package}.{module.name}")
