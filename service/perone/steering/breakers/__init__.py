"""Circuit breakers, which limit the damage that a faulty feed can do.

    screening      `implausible_loads` and `cell_idle`: comparing a slot with earlier ones
    late_feed      `feed_late`: pausing steering while late deliveries would make offsets flap
    change_limit   `handover.max_changes`: how many offsets may leave their baseline in one slot

The guards protect users from offsets that do harm. The breakers protect the controller from its
input, and they need nothing but the loads and their times of arrival.
"""
