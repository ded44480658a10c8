"""Steer a simulated network from its cells' loads alone.

Copy this file to connect another simulator or a live feed. To run it as it is:

    pip install crrm && python -m examples.closed_loop
"""

import numpy as np

import perone

# If the simulator gives these counters, the controller's guards use them to protect users.
COUNTERS = "counters", "relation_counters"


def closed_loop(controller, world, slots, delay_slots=0, counters=COUNTERS):
    """Simulate slots under the controller's offsets, and report each slot's loads back to it.

    Args:
        controller: a `perone.Controller`, or any object with its `association` and `observe`.
        world: the simulator. It has the cells' `ids`, the slots' starts `time_ms`, and a method
            `play(slot, offsets_db)` whose result has the measured `load` [cells].
        slots: how many slots to simulate.
        delay_slots: how many slots late the reports reach the controller.
        counters: the names of further attributes of a result to report, where it has them.

    Returns:
        Two lists: the result of each slot, and the number of offsets that changed for each slot.
    """
    times = world.time_ms[:slots] // 1000
    cell_index = {id: index for index, id in enumerate(world.ids)}
    played, writes = [], []
    for now, time in enumerate(times):
        if (ended := now - 1 - delay_slots) >= 0:  # An earlier slot's counters arrive.
            loads = dict(zip(world.ids, played[ended].load, strict=True))
            counts = {name: getattr(played[ended], name, None) for name in counters}
            controller.observe(times[ended], loads=loads, format="none", **counts)
        association = controller.association(time)
        offsets_db = np.zeros((len(cell_index), len(cell_index)))
        for relation in association.offsets:
            offsets_db[cell_index[relation.source], cell_index[relation.to]] = relation.offset_db
        played.append(world.play(now, offsets_db))
        writes.append(len(association.changes))
    return played, writes


def main():
    """Simulate two days with and without the controller, and print the overloads of each."""
    from examples.crrm_world import CrrmWorld

    world = CrrmWorld("two_carriers", seed=0, slots=288)
    controller = perone.Controller(world.document() | {"learner": {"kind": "predictive"}})
    steered, writes = closed_loop(controller, world, 288)
    unsteered = [world.play(slot, np.zeros((21, 21))) for slot in range(288)]
    for name, played in ("no controller", unsteered), ("steered", steered):
        overloaded = sum((slot.offered > 0.8).sum() for slot in played)
        print(f"{name}: {overloaded} cell-slots above 80% load, by the simulator's own loads")
    print(f"{np.mean(writes):.1f} offsets written a slot")


if __name__ == "__main__":
    main()
