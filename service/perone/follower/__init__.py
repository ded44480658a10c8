"""The follower: the agent behind `perone follow`, which joins the service to real equipment.

It sends the KPI reports that arrive in a folder to the service, and writes the cell individual
offsets that the service wants to the equipment. It remembers every write, so it can always undo
its work by writing each relation's baseline again, even while the service is down.

`running.run_until_stopped` repeats one round. `Inbox.scan` first reads the new KPI reports, and
`Follower.run_round` then does the rest:

1. `ServiceLink.claim` renews the claim that makes this process the network's only follower, and
   fetches the network document if someone has edited it.
2. `Inbox.due_slots` lists the slots whose reports are complete, or whose deadline has passed.
3. `OffsetWriter.read_back` reads what the equipment has, from exports or from the nodes.
4. `Follower._reconcile_journal` sends unreported reads and writes to the service, and updates the
   journal from the service's answer.
5. `Follower._send_slot` sends each due slot's loads, from which the service decides the offsets.
6. `Follower._steer` turns the service's wanted offsets into a `SlotGoal`.
7. `plan.plan_writes` compares the goal with the journal, and `plan.ready_writes` holds back the
   writes that must wait for others.
8. `OffsetWriter._write_batch` saves the intent in the journal, calls `Target.write`, and saves the
   result.
9. `ServiceLink.send_unsent_reports` tells the service what was written and read back.

If the service does not answer, `Follower._steer_without_service` does steps 3, 7 and 8 alone: the
offsets hold for a slot, and then step back to the baseline.

Terms used throughout:

- The *service* is PerOnE's HTTP server, which decides the offsets. The *network document* is the
  JSON that describes a network's cells, relations and schedule to it.
- A *slot* is one reporting period, and is identified by its start in epoch seconds.
- A *relation* leads from one cell to a neighbour. A *pair* is a relation and its opposite. A *ring*
  is a loop of three relations, around which users could be handed over for ever.
- The *baseline* is the operator's own offset. A *foreign* value is one that someone else has set.
- A *step* is the most that an offset may normally change in one slot, which the document sets.
- A *rise* and a *fall* are writes that raise and lower an offset. Users bounce between cells if the
  offsets of a pair sum to more than at the baseline, or those of a ring to more than the limit in
  `steering.limits.rings`. Falls go first, so that this does not happen even between two writes.
- The *journal* is the follower's record of what it has written and read. A relation is *touched*
  if the journal must remember it: it was written, needs an undo, or has a foreign value.
- A *KPI report* is a file of loads that comes in. A *report* in the journal is an `OffsetReport`,
  which goes out to tell the service of a read or a write.
- A *stop* is a marker in the state folder, which an undo leaves. While it is there, the follower
  writes only the baseline. It is cleared once steering has been switched off in the service, or
  has been started there again.
- A write is *in doubt* if it may or may not have reached the equipment.
- A feed is *live* if its reports are recent, and the clock then says which slot it is. In a
  *replay* of old reports, the present slot is the one that the service decided last.
- A follower without a target only *watches*: it sends loads, and writes nothing.

Modules:

- `follower`: one round.
- `service_link`: the claim, and the reports of offsets that go to the service.
- `journal`: what has been written and read, in memory.
- `state_folder`: the journal on disk, the lock, and the marker of a stop.
- `plan`: the pure functions that choose the writes.
- `writer`: reading and writing the equipment, without the service.
- `running`: opening the parts, and running rounds.
- `undo`: `perone follow --restore`.
- `monitoring`: the follower's own `/healthz` and `/metrics`.
- `sources`: the files that are read: KPI reports and configuration exports.
- `targets`: the ways to write offsets: CSV tables, templates and NETCONF.
"""
