"""Learners, as pure functions over an explicit state."""
