"""Policies compared offline on a trace."""
