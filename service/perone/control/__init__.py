"""The use cases: define a network, observe a slot, give an association."""
