"""Offline studies: policies are played on a recorded trace, with no service, and compared.

For a network of locations, whose trace holds demand:

- `compare` plays every policy, and `report` turns the result into a page.
- `runs` holds a policy's result, and computes the optima that know all demand in advance.
- `learners` plays the learners. `baselines` has their rivals, and `tuning` sets the rivals up.
- `experiment` repeats the paper's experiment, on a network that `sites` lays over the Milano grid.

For a network of neighbours, whose trace holds measured cell loads:

- `history` models what steering would have done, and `history_report` describes the result.

For the output of both kinds of study:

- `slot_table` writes the results of each slot as CSV.
- `page`, `report_sections` and `learning_time` supply the parts of a report.
- `plots` and `maps` draw with Matplotlib, and `lettering` finds fonts for users' text.
"""
