"""The files that a follower reads: KPI reports with cell loads, and configuration exports.

The *feed* is the stream of KPI reports or PM files that arrive in one folder. A *KPI report* is a
table, such as a CSV file. A *PM file* is a 3GPP file of performance measurements, in XML or JSON.
Both give *loads*, which are the cells' PRB utilisation, and may give *counters* of what users
experienced, such as drops and handovers.

Rows or slots that are *passed over* are left out. A file that is *refused*, or *set aside*, could
not be read. It stays where it is, and is tried again when it changes.

- `watcher`: finds the files in a folder that are new or changed, and completely written.
- `inbox`: collects the feed's reports into slots, and says when a slot is due to be sent.
- `reading`: reads one report into loads and counters by slot.
- `profile`: the columns, unit, period and date order that the feed's files have shown so far.
- `database`: `inbox.sqlite`, which keeps the profile and the unsent slots across restarts.
- `exports`: reads the offsets that are set from configuration exports (`--read-back`).
"""
