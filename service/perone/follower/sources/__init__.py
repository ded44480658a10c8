"""From a folder in which reports arrive to the slots that are due."""
