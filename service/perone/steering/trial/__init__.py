"""What was measured day by day, and the randomised trial that tells whether steering helped.

sums        the sums of measured values for a slot and for a day, and the rates made from them
intervals   confidence intervals for paired days, and how many pairs a trial needs
trial       the trial's days, its random assignment and its verdict
measuring   adding an observed slot to the daily sums and to a running trial
report      the daily sums and the trial as replies, as metrics and in words
"""
