from perone.follower.targets.netconf.connection import read_node_relations  # FORWARDER

survey = read_node_relations  # FORWARDER
