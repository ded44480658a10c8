"""The limits that every offset obeys, whatever the learners propose.

rules    the allowed values, the largest step, the sum of a pair, and the length of a cell's list
rings    the rule against handover loops among three cells
stages   the order in which the limits are applied, and the reason that each one records
"""
