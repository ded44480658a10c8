"""The controller and the evaluation for a Python program, with no server.

Modules:
    controller: `Controller`, which keeps one network's state in memory, and the opening of a
        document from a path, a mapping or a matrix of rates.
    comparison: `evaluate`, which compares policies on a trace.
"""
