"""The ways to set offsets in equipment, a file each."""
