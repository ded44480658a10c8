"""The best association for known demand, with a lower bound that proves how good it is.

- `solve` has the functions to call: for one slot, for a window of slots, or with a hard limit.
- `certificate` defines a solution, and the lower bound that any prices prove.
- `prices` solves one slot by Newton's method, using the smoothed choices of `market`.
- `window` solves many slots at once, and hands its subproblems to `interior`.
- `outages` reduces a network with access points down to one without.
- `expected` plans a slot whose demand is only a forecast, for the predictive learner.
"""
