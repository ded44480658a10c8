"""The description of a network, the messages about it, and the formulas for loads and costs.

A user writes a network document, and `build.build_network` checks it and returns a `Network` of
arrays. There are two kinds. A *network of locations* has demand per location, and links from the
locations to access points (cells). A *network of neighbours* has only cells and their neighbour
relations. Nothing in this package does I/O. Docstrings give the shape of an array in brackets:
[links] means one value for each link.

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
