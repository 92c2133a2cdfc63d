"""The law of a row: normal, or normal times a random scale. Each is one file."""

from ..discovery import import_all
from .base import LAWS, Law
from .normal import NORMAL

__all__ = ["LAWS", "NORMAL", "Law"]

import_all(__name__)
