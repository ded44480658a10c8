"""The online learners, as pure functions over an explicit state.

A day (or another period) is cut into zones. A window is one zone over all days, and PerOnE learns
each window separately. What it learns is an association, which gives each link a share: the
fraction of the location's traffic that the link's access point serves. Its regret is its total cost
minus that of the best fixed association for each window. docs/model.md explains the methods.

- `learners` holds each learner behind one interface, and `ensemble` runs them together on a slot.
- `policy` is a simpler way in, for a caller that keeps the windows itself.
- `perone` is the paper's algorithm for one window. `memory` is all that a window stores, including
  what `drift` needs to notice changed traffic and what `outage` needs to recover from an outage.
- `predictor` is the predictive learner's state. `forecast` predicts the next slot's demand, and
  `guard` is that learner's fallback to PerOnE.
- `calibration` compares measured loads with modelled ones.
- `carry` fits what was learned to an edited network.
"""
