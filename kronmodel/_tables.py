"""Where the summaries that release 1.0 pickled look for their classes."""

from ._report.tables import Report
from ._report.tables import TextTable as Table

__all__ = ["Report", "Table"]
