"""Delimited text and workbooks, and the distances, graphs and weights that they hold.

These rules hold for points, distances, edge lists and tables of ids.

- Text may be UTF-8, UTF-16, or UTF-32 with its byte-order mark. A Windows code page is guessed, with a
  warning.
- Cells may be parted by commas, semicolons, tabs, bars or spaces. A title above the header is skipped.
  Comments, repeated headers and a row of totals are left out, with a warning. A row is one of totals only if
  it is labelled so and its numbers add up.
- Numbers may have decimal points or commas, and thousands separators. A duration such as `1:05:00` is read in
  minutes. A lone `1,234` is an error, and so are mixed decimal marks.
- A row with neither coordinate is left out, with a warning. Any other missing number is an error, except a
  distance.
- In a workbook, `study.xlsx:Sites` chooses a sheet. The default is the first visible one with a known header.
  Hidden rows count, with a warning, and formulas need their stored values.
- A table in memory may be a pandas DataFrame or Series, a GeoDataFrame, a dict of columns or a structured
  array. An index gives the ids unless it merely counts from 0.

Where a file could be read in two ways, the warning names the entry of `--columns` that settles it:

- `weight=none`, and the same for `distance`, `step`, `id` and `existing`: no column has that role.
- `ignore=capacity+cost`: leave these columns out.
- `thousands=point`, `comma` or `none`: what `1.234` and `1,234` mean.
- `unreachable=9999` or `none`: the number that stands for no route.
- `gaps=fill` or `unreachable`: whether a missing distance is that of the way back, and 0 from a place to
  itself.
- `oneway=yes`, `no` or a header: whether each edge runs one way only.
"""
