"""A case as tables: an .xlsx workbook, or a folder or zip of CSV files."""

from gridclear.formats.tables.reader import detect, read
from gridclear.formats.tables.writer import write

__all__ = ["detect", "read", "write"]
