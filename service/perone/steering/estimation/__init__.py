"""The model that turns measured cell loads into demand that the learners can plan for.

shifts            how far an offset moves the border between two cells
borders           the assumed users near each border, in bands
response          corrections to those assumptions, learned for each relation
own_loads         each cell's load at the baseline, worked out from its measured load
virtual_network   the bands as locations and links, which is the form that learners know
"""
