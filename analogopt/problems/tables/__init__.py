"""The reader of tables: CSV, TSV and xlsx files as people save them."""

from analogopt.problems.tables.reader import Table, read_array, read_table

__all__ = ["Table", "read_array", "read_table"]
