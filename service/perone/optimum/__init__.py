"""The best association for known demand, with a certificate."""
