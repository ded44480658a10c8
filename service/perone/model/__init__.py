"""The description of a network, the messages about it, and the formulas for loads and costs.

A user writes a network document, and `build.build_network` checks it and returns a `Network` of
arrays. There are two kinds. A *network of locations* has demand per location, and links from the
locations to access points (cells). A *network of neighbours* has only cells and their neighbour
relations. Nothing in this package does I/O. Docstrings give the shape of an array in brackets:
[links] means one value for each link.

These words are used throughout:
- A *slot* is one reporting period. A *zone* is a part of the day (by default an hour) or of another
  repeating period, and is learned separately from the other zones.
- A *load* is a cell's utilisation, where 1 means full. A *violation* is a load over the threshold.
- A *share* is the fraction of a location's traffic that one of its links carries. The shares of all
  the links together are an *association*.
- An *offset* is a cell individual offset (CIO). Its *baseline* is the operator's own setting.
- A *learner* is an algorithm that decides the association from the slots observed so far.
- A *trace* is a recorded series of demand or loads, with a column for each location or cell.
- The *follower* is the agent that sends measurements and writes offsets to the equipment.

The document:
- `document`: the whole document, as pydantic models. Its sections are in `objective` (the cost),
  `schedule` (slots and zones), `radio` (rates from geometry, with `transmitters`), `handover`
  (relations and offsets) and `identities` (3GPP's ids).
- `fields`: shared field types, and `parse`. `kinds` is the table of learners.

The checked network:
- `build` and `neighbourhood` turn a document into a network.
- `network` holds the links and computes loads, `cells` holds the neighbour relations, and
  `access_network` has what both kinds of network share.

Requests and answers:
- `messages` defines what clients send, with `counters` and `hours`. `replies` defines the answers.
- `requests` writes a program's values as the JSON of a request.
- `checks` and `applied` check a request against a network, and turn it into arrays.

`matching` and `spans` hold small operations on arrays of indices.
"""
