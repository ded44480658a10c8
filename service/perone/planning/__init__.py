"""Makes network documents from planners' files, and reads and writes those documents.

`perone network build` lists its input files in a `Plan`, and calls `assemble.assemble`. Start
reading there. The path from the files to a document has five steps.

1. Find the columns. Every operator has its own headings, so each column is matched to a *role*,
such as `latitude` or `handovers`, by a list of usual headings or by the flag `--column`. `records`
does this for sites, locations and rates. `whole_table` and `relation_columns` do it for neighbour
relations. The files themselves are opened by `perone.tables`.

2. Read the rows. `sites` reads a site sheet, which has one row for each cell, with the help of
`cell_columns`. `places` reads locations, `geojson` reads either from GeoJSON, and `rates` reads
link rates. `relations` reads neighbour relations, and `relation_ends` works out which two cells
each row means. `quantities` parses single values, such as `20 MHz`.

3. Put the cells in place. `plane` projects all positions into metres, and `carriers` keeps
operators and radio technologies apart.

4. Fill the gaps. If no relations are given, `adjacency` estimates them from geometry.

5. Check the result. `assemble` builds the document with `perone.model`, and `summary` describes it
for the user.

`documents` reads and writes a finished document as JSON or YAML, with the help of `yaml_values`.

Two conventions hold throughout. Everything that is read keeps its `origin`, such as "sites.csv,
line 7", so that a message can point to it. Whatever is skipped or guessed is reported through the
`notify` callback.

Vendors' exports bring a few terms of their own. A *distinguished name* (DN) is the path of an
object in the equipment's configuration, such as `MRBTS-1/LNBTS-1/LNCEL-2`. *RAML* is Nokia's XML
format for that configuration, and *MML* is Huawei's command language. An *ECI* in LTE, or an *NCI*
in NR, is the number that identifies a cell within an operator's network.
"""
