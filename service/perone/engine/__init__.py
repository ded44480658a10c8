"""One slot of a network of either kind, as pure functions of the network and its state.

A *network of locations* is sent demand per location, and answers with shares. A *network of
neighbours* is sent cell loads, and answers with offsets. Start with `slot.observe`.

A *slot* is one reporting period, and is named by its start in epoch seconds. A *share* is the
fraction of a location's demand that one access point serves. An *edit* replaces the network's
document. An observation whose `applied` field is `strongest` says that nothing was steered in its
slot: the network was only *watched*.

    slot             the path of a slot: check, estimate, guard, learn, measure, decide
    intake           checking an observation, and recognising one that was sent before
    digests          the digests by which a resend is recognised
    decisions        the learners' shares for a slot, and keeping them until the slot is observed
    scoring          a slot's receipt, and the totals after it
    lateness         how late a feed is, and which slot is the present one
    changes          the state through an outage, an edit, a reset and a restore
    answers          replies that both kinds of network give
    network, kinds   the interface behind which the two kinds differ, and the choice between them
    locations        a network of locations, which estimates its slots with `demand`
    neighbours       a network of neighbours, built on `perone.steering`; see also `offset_answers`

The service calls these functions between a read from Redis and a commit. `perone.Controller` and
the offline evaluation call the same ones, and hold the state in memory.
"""
