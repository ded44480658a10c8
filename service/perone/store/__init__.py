"""Keeps the state of networks in Redis, and in backup files.

What is stored:
    networks: the `Store`, through which the service reads and writes every network.
    revision: the record that each write replaces, by which concurrent writers are detected.
    claims: the claim that lets only one follower work on a network.
    schema: the names of the Redis keys, and the Lua scripts that change them atomically.

How values become bytes:
    codec: encodes a dataclass as a record with a format version and a checksum.
    formats: reads a record of the present format or of any older one.
    archive: writes and reads a backup file.

How Redis is reached:
    address: parses a Redis URL, and finds a key's primary under Sentinel or in a cluster.
    connection: runs commands, and explains their failures.
    health: checks whether each primary serves reads and accepts writes.

The server that the service starts when it is given no Redis URL:
    embedded: starts, supervises and stops that server.
    append_log: checks its append-only files before each start.
    allocation: tunes the memory allocator, for that server and for Python processes.
"""
