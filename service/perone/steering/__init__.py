"""Mobility load balancing for a network of neighbours: cell loads in, an offset per relation out.

A *relation* leads from a source cell to a target cell, and has a cell individual offset (CIO). Its
*baseline* is the operator's own offset. Raising the offset *shifts* the border between the two
cells, so that some of the source's users are handed over to the target. A cell's *own load* is the
load that it would have at the baseline. A network is *watched* while its feed says that nothing is
steered, so that offsets are given but not set.

    estimation/   each cell's load at the baseline, and how loads respond to offsets
    guards/       protecting users: finding the relations that do harm, and capping them
    breakers/     protecting the controller from bad files, dead cells and a late feed
    limits/       the rules that every offset obeys, as one list of stages
    equipment/    what is really set in the equipment, and whose value it is
    trial/        daily sums of what was measured, and the randomised trial
    switch        the operator's switch, locks and hours
    slot          working out what happened in an observed slot
    proposal      the offsets that would be best, before any limit
    given         the offsets that were given for each slot
    deciding      deciding a slot's offsets, and revising them when the network changes
    network       what these modules need to know about a network

Each concept declares its own parts of the state. All functions are pure, and
`perone.engine.slot.observe` calls them in order. Shapes of arrays are given in square brackets:
[relations] means one value for each relation. A *mask* is an array of booleans.
"""
