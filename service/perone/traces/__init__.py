"""Reading traces: demand or cell loads over time, from the files that operators have.

The entry points are in `files`: `read_trace` and `open_trace` read many files as one trace, and
`read_report` reads a single file. They take the user's flags as `options.TraceOptions`. The result
is described in `trace`. A file passes through these steps:

1. Find the files. `folders` expands the user's paths.
2. Parse each file into pieces. A `piece.Piece` is a block of values with their times and locations,
   still as the file wrote them. `files.file_pieces` picks one of three readers. `layouts` reads
   tables: it uses `rows` to drop totals and filtered rows, and `row_times`, `row_locations` and
   `headings` to interpret the columns. `pm` reads performance management (PM) files, which `pm_xml`
   or `pm_json` parses. `arrays` reads and writes PerOnE's own `.npz` file. `measures` says which
   column or counter holds the values, and in which unit.
3. Collect the pieces. `sums` keeps one matrix of times by locations for all the files, on disk in a
   `spool`. `locations` matches the files' names to the network's, and `repeats` deals with rows
   that have the same time and location.
4. Fix the times. Once every file has been seen, `times` settles the order of day and month and the
   time zone. `series` then works out how long each location's reporting period is.
5. Fit the periods to slots. `slots` finds which periods overlap each of the network's slots, and
   `readings` combines them into a slot's values on demand. `notices` tells the user about anything
   that suggests a misreading.

Counters of user experience, such as dropped calls and failed handovers, take a parallel path, so
that a fault in them never costs a load. `count_files` reads them, `count_formulas` says which
columns make up each counter, `count_places` finds their cell or relation, and `count_slots` adds
them up for a slot.

The follower, which is the agent that reads a live feed of reports, runs steps 2 to 5 on one file at
a time, and passes `hints` to the table reader. `objects`, `made_up` and `made_up_radio` only
re-export names that are defined elsewhere.

The modules use these terms:

- A slot is the interval for which the controller makes one decision. A period is the interval that
  one value in a file covers, which may be shorter or longer.
- A network of neighbours is described by its cells and their relations, and its trace holds each
  cell's load (PRB utilisation). Any other network has locations, such as the squares of a map, and
  its trace holds each location's demand (traffic). Here "location" covers cells too.
- A stamp is a time as a file wrote it, before its date order and time zone are settled.
- An idle location has a demand of zero. An unmeasured one has an unknown value, written as NaN.
- A place is a cell or a relation in the `count_` modules. Elsewhere it is the file and line that a
  message points to.
- The Milano dataset is Telecom Italia's public record of traffic on a grid of squares over Milan.
"""
