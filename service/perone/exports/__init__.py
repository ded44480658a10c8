"""Exports: an association turned into a form that equipment can apply. All functions are pure.

An association gives each link a share: the fraction of its location's traffic that the link's
access point serves. Equipment cannot apply fractions, so every export is an approximation.

- `table` lists every export behind one interface, which the service and the library call.
- `assignment` chooses one access point for each location, and `users` one for each user.
- `offsets` fits one offset to each cell, and `relations` one to each neighbour relation.
- `a1` writes O-RAN A1 policies.
- `appraisal` computes the cost of shares on recent demand, by which the exports are fitted.

docs/exports.md describes each export for its users.
"""
