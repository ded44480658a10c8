"""The use cases, which run the engine between a read from Redis and a commit.

- `slots`: observing a slot, and reading decisions, scores and the equipment's state.
- `edits`: defining, deleting, backing up and restoring a network, and outages.
- `transactions`: consistent reads, and retrying when another writer commits first.
- `network_cache`: the built networks that a worker keeps in memory.

The use cases hold no state that Redis lacks, so any number of workers can run side by side. They
import nothing of FastAPI. Throughout, `name` is a network's id, a `slot` is given by its start,
and times are in Unix seconds.
"""
