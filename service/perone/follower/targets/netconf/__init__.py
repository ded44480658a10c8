"""Reading and writing offsets in radio nodes over NETCONF and SSH, in the model of TS 28.541.

A *node* is a `ManagedElement`. A *server* is a host and port, which may hold several nodes.

- `access`: the table of nodes, the login and the trusted host keys.
- `relations_xml`: the XML of requests and replies.
- `connection`: one server's session, and reading all the servers for `perone network build`.
- `target`: the follower's target, which works on all the servers in parallel.
"""
