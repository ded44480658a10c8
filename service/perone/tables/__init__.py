"""Reading the tables that users supply, however a person or a vendor's tool saved them.

`traces`, `planning` and the follower build on this package, which is not a released interface.
Start with `table.Table`. It opens a file of any supported format, finds columns by name, and yields
rows in batches.

The modules that turn a file into rows:

- `text` decompresses and decodes a text file, and yields blocks of complete UTF-8 lines.
- `binary_formats` turns a workbook's sheet into such lines, and reads Parquet files.
- `header` finds the separator and the header line, below any title.
- `delimited` splits the lines into columns, and leaves out comments and footers.
- `numbers` parses numbers with a decimal point or a decimal comma.
- `table` joins these steps.
- `xml` streams the elements of an XML file, for the readers of PM files and configuration exports.

The modules that say what the text in a table means:

- `names` compares headings and ids regardless of how they were typed.
- `cell_names` finds a network's cell from any of its names, including distinguished names.
- `vocabulary` recognises missing values, totals, `--where` values and the order of dates.
- `profiles` lists each vendor's headings and counters.
"""
