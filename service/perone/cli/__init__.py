"""The command line. Each command imports heavy packages only when it runs."""
