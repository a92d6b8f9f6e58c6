"""Reading the runs of a comparison: rows, tables, curves and the report."""
