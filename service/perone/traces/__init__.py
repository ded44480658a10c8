"""Demand over time: read from files, or made up."""
