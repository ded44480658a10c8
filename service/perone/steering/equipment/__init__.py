"""What is really set in the equipment.

Each relation has three values: its *baseline*, the value that is *wanted* for a slot, and the value
that is *set*. A set value is *ours* if this controller had it written, and *foreign* if someone
else did.

    settings   what reads and writes have shown, and the rule that tells ours from foreign
    changes    relations that the equipment removed, barred or added, and offsets that were put back
    history    when each value was set, so that a slot is learned under the offsets it really had
    reports    taking in a client's report of a read or a write
    status     the three values of every relation in one slot, with their differences
    edits      keeping all of that through an edit, a reset and a restore
"""
