"""From counters to offsets with no code: reports in one folder, tables of offsets in another."""
