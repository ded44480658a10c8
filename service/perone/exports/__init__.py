"""Exports: an association turned into a form that equipment can apply. All functions are pure.

- `table` lists every export behind one interface, which the service and the library call.
- `assignment` chooses one access point for each location, and `users` one for each user.
- `offsets` fits one offset to each cell, and `relations` one to each neighbour relation.
- `a1` writes O-RAN A1 policies.
- `appraisal` scores shares on recent demand, for all of these.

docs/exports.md describes each export for its users.
"""
