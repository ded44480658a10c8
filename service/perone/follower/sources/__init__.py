"""The files that a follower reads: KPI reports with cell loads, and configuration exports.

The *feed* is the stream of KPI reports or PM files that arrive in one folder.

- `watcher`: finds the files in a folder that are new or changed, and completely written.
- `inbox`: collects the feed's reports into slots, and says when a slot is due to be sent.
- `reading`: reads one report into loads and counters by slot.
- `profile`: the columns, unit, period and date order that the feed's files have shown so far.
- `database`: `inbox.sqlite`, which keeps the profile and the unsent slots across restarts.
- `exports`: reads the offsets that are set from configuration exports (`--read-back`).
"""
