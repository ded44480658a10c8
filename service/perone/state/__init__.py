"""What the controller remembers about one network, as immutable values.

    parts     `State`, and the typed `Part` keys by which its contents are read and written
    records   the totals, the receipt of each slot, and the other values that every network stores
    events    the network's log of writes, guard trips, switches and edits

Nothing here does I/O. `perone.store` keeps these values in Redis and in backups.
"""
