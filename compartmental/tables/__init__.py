"""The one reader of tables: data, contact matrices and rates, as people save them."""

from compartmental.tables.table import Table, read_table

__all__ = ["Table", "read_table"]
