"""What was measured, day by day, and the randomised trial that tells whether steering helped."""
