"""The best association for known demand, with a lower bound that proves how good it is.

The cost of a slot is a sum over the access points. Up to the load threshold ρ0, an access point
costs φ(ρ), the α-fair cost of its load ρ, which at α = 0 is the load itself. Each unit of load
above ρ0 costs a constant, which is called the overload slope. `perone.model.objective` defines
these.

- `solve` has the functions to call: for one slot, for a window of slots, or with a hard limit.
- `certificate` defines a solution, and the lower bound that any prices prove.
- `prices` solves one slot by Newton's method, using the smoothed choices of `market`.
- `window` solves many slots at once, and hands its subproblems to `interior`.
- `outages` reduces a network with access points down to one without.
- `expected` plans a slot whose demand is only a forecast, for the predictive learner.
"""
