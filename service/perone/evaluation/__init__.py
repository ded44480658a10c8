"""Offline studies: policies are played on a recorded trace, with no service, and compared.

A policy is a rule that chooses the association for each slot. These ones serve as yardsticks:

- "strongest" is no controller at all: each location uses its strongest signal.
- "static" is the best single association for the whole trace, in hindsight.
- "ops", the optimal periodic static policy, is the best association for each zone of the day, in
  hindsight. A policy's regret is its cost minus that of "ops".
- "dynamic" is the best association for every single slot, in hindsight.

For a network of locations, whose trace holds demand:

- `compare` plays every policy, and `report` turns the result into a page.
- `runs` holds a policy's result, and computes the optima that know all demand in advance.
- `learners` plays the learners. `baselines` has their rivals, and `tuning` sets the rivals up.
- `experiment` repeats the experiment of the paper that `perone.learning.perone` cites. It runs on a
  network that `sites` lays over the Milano grid, the squares of a public data set of Milan's
  mobile traffic.

For a network of neighbours, whose trace holds measured cell loads:

- `history` models what steering would have done, and `history_report` describes the result.

For the output of both kinds of study:

- `slot_table` writes the results of each slot as CSV.
- `page`, `report_sections` and `learning_time` supply the parts of a report.
- `plots` and `maps` draw with Matplotlib, and `lettering` finds fonts for users' text.
"""
