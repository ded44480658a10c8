"""Networks, schedules and costs: arrays in, arrays out."""
