"""The learners that a network's document can select. `perone.model.kinds` lists them by kind.

- `interface` defines what every learner receives and returns.
- `windowed` is PerOnE, the paper's learner, which always runs.
- `predictive` plans each slot from a forecast, and falls back to PerOnE.
"""
