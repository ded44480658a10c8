"""PerOnE: online user association for dense mobile networks."""
