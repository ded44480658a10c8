"""Reading and writing offsets in radio nodes over NETCONF and SSH, in the model of TS 28.541.

TS 28.541 is 3GPP's configuration model for 5G. A *node* is a base station, which the model calls a
`ManagedElement`. A *server* is a host and port that speaks NETCONF, and may hold several nodes.

- `access`: the table of nodes, the login and the trusted host keys.
- `relations_xml`: the XML of requests and replies.
- `connection`: one server's session, and reading all the servers for `perone network build`.
- `target`: the follower's target, which works on all the servers in parallel.
"""
