"""Bounds on what a user's file may hold, so that none can exhaust time or memory."""

#: The numbers in one array, which take 400 MB.
VALUES = 50_000_000
#: A binary file, and all that is inflated from an archive or a compressed file.
BYTES = 500_000_000
#: The labels along one dimension of a netCDF array. More are not compared.
LABELS = 500_000
ARCHIVE_MEMBERS = 10_000
#: Text and spreadsheets are read cell by cell, which takes some ten times their size in memory.
TEXT_BYTES = 50_000_000
TEXT_LINES = 500_000
SPREADSHEET_CELLS = 2_000_000
