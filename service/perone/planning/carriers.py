"""Keeps the carriers of different operators and radio technologies apart, and checks for clashes.

Only cells on the same carrier interfere, so a wrong carrier spoils the rates from geometry.
"""

from collections import Counter
from dataclasses import replace

from perone.planning.adjacency import masts
from perone.planning.places import Places
from perone.tables.text import Notify

_MAX_EXAMPLES = 6  # How many combinations of radio and operator one notice names.


def apart_by_operator_and_radio(sites: Places, notify: Notify) -> Places:
    """Return the sites with carriers renamed so that no two operators or radios share one.

    For example, `1800` becomes `GSM 1800` and `LTE 1800`. A list that mixes operators or radios is
    probably a mistake, so it also gets a notice.
    """
    systems = Counter((site.radio, site.operator) for site in sites.entries)
    radios, operators = ({name for name in names if name} for names in zip(*systems, strict=True))
    if max(len(radios), len(operators)) < 2:
        return sites
    counts = [f"{_label(*system)} ({n:,})" for system, n in systems.most_common(_MAX_EXAMPLES)]
    notify(
        f"the sites mix {max(len(radios), 1)} radio(s) and {max(len(operators), 1)} operator(s): "
        f"{', '.join(counts)}{', ...' * (len(systems) > _MAX_EXAMPLES)}. Each is given carriers of "
        "its own, but all are kept as cells to steer to; choose with --where, "
        "as in --where radio=LTE --where net=1"
    )
    uses = {(site.fields.get("carrier"), site.radio, site.operator) for site in sites.entries}
    systems_on = Counter(carrier for carrier, _, _ in uses)
    entries = []
    for site in sites.entries:
        carrier = site.fields.get("carrier")
        if carrier is None or systems_on[carrier] > 1:
            carrier = f"{_label(site.radio, site.operator)} {carrier or ''}".strip()
        entries.append(replace(site, fields=site.fields | {"carrier": carrier}))
    return replace(sites, entries=entries)


def _label(radio: str, operator: str) -> str:
    return f"{radio} {operator}".strip()[:60] or "unnamed"


def mention_doubts(sites: Places, notify: Notify) -> None:
    """Report cells that lack a carrier while others have one, and cells that jam each other.

    Two cells jam each other if they have the same mast, carrier and azimuth. That usually means
    that the column which tells them apart was not recognised.
    """
    unnamed = [site for site in sites.entries if "carrier" not in site.fields]
    if 0 < len(unnamed) < len(sites.entries):
        effect = f"{len(unnamed):,} such cell(s) are put on a separate carrier"
        notify(f"{unnamed[0].origin}: no carrier is given; {effect}")
    if sites.points is None:
        return
    seen, twins = set(), []
    for site, mast in zip(sites.entries, masts(sites.points).tolist(), strict=True):
        beam = mast, site.fields.get("carrier"), site.fields.get("azimuth_deg")
        if beam in seen:
            twins.append(site)
        seen.add(beam)
    if twins:
        notify(
            f"{twins[0].origin}: {len(twins):,} cell(s) stand where another does, with the same "
            "azimuth and carrier, so they jam each other; name the columns with "
            "--column sites.azimuth_deg=NAME and sites.carrier=NAME"
        )
