"""What a factor may look like: free, or a pattern with few parameters. Each is one file."""

from ..discovery import import_all
from .base import PATTERNS, Pattern
from .pairs import Pairs

__all__ = ["PATTERNS", "Pairs", "Pattern"]

import_all(__name__)
