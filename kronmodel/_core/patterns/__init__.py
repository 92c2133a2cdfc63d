"""What a factor may look like: free, or a pattern with few parameters. Each is one file."""

from ..discovery import import_all
from .base import PATTERNS, Pattern

__all__ = ["PATTERNS", "Pattern"]

import_all(__name__)
