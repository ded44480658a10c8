"""How the OpenAPI document introduces the service, and groups and titles its routes."""

from collections.abc import Mapping
from typing import NamedTuple

DESCRIPTION = """\
PerOnE learns to move users from busy cells to their neighbours. There are two ways in.

- **From cell loads.** PUT a network of cells and their `neighbours`. POST each slot's `loads`, \
and get the handover `offsets` to set next.
- **From demand per location.** PUT a network with `locations`. POST each slot's `demand`, and get \
the `shares` in which to split each location among the cells.

A *slot* is one step of time, by default ten minutes. A cell is called an *access point*. Examples \
come in both kinds: pick one from the list above each."""


class Group(NamedTuple):
    """A section of the document, with its routes' titles by operation id."""

    name: str
    description: str
    titles: Mapping[str, str]


GROUPS = (
    Group(
        "Networks",
        "Start here: describe the cells, and what joins them.",
        {
            "put_network": "Create or edit a network",
            "get_network": "Read a network's document",
            "list_networks": "List the networks",
            "get_links": "List a network's links",
            "patch_access_point": "Take a cell out of service, or bring it back",
            "delete_network": "Delete a network",
        },
    ),
    Group(
        "Steering",
        "The loop: report each slot, and apply the answer.",
        {
            "post_observation": "Report a slot, and get the next decision",
            "get_association": "Get the offsets or shares for a slot",
        },
    ),
    Group(
        "Equipment",
        "For a network of neighbours: what is really set, and the switch.",
        {
            "post_settings": "Report what was read or written",
            "get_settings": "Compare what is wanted with what is set",
            "get_steering": "Read the switch",
            "patch_steering": "Stop or start steering, begin a trial, lock cells, or set hours",
            "get_events": "List writes, foreign changes, switches and edits",
            "put_follower": "Claim the network for one follower",
        },
    ),
    Group(
        "Results",
        "How it went, and how it could go.",
        {
            "get_status": "Get the totals so far",
            "get_trial": "Get a trial's effects and its verdict",
            "get_days": "List each day's measured sums",
            "get_scores": "List recent slots' scores",
            "post_what_if": "Find the best association for a given demand",
        },
    ),
    Group(
        "Exports",
        "A decision in the form that equipment takes.",
        {
            "get_offsets": "Get handover offsets",
            "post_offsets": "Get handover offsets, given those in force",
            "get_assignment": "Get one cell per location",
            "post_assignment": "Get one cell per location, given those in force",
            "get_a1_policies": "Get O-RAN A1 policies",
        },
    ),
    Group(
        "Operations",
        "Backups, probes and metrics.",
        {
            "get_backup": "Download a backup",
            "put_backup": "Restore a backup",
            "get_health": "Check that the process lives",
            "get_readiness": "Check that the service is ready",
            "get_metrics": "Scrape the metrics",
        },
    ),
)
