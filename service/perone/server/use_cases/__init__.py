"""The use cases. They hold no state that Redis does not, so any number can run side by side.

Each reads, computes, then commits if nothing changed meanwhile, or tries again.
"""
