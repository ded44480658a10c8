"""Radio nodes over NETCONF and SSH, by the model of TS 28.541."""
