"""Where the recordings of releases are, and how a recorded exchange is compared with today's."""

import gzip
import json
import math
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

FOLDER = Path(__file__).parents[1] / "fixtures/releases"
RELEASES = sorted(release.name for release in FOLDER.glob("*/") if release.is_dir())
STEERING_RELEASES = [name for name in RELEASES if (FOLDER / name / "follower.zip").exists()]
TRIAL_RELEASES = [name for name in RELEASES if (FOLDER / name / "trial.backup.gz").exists()]
TOLERANCE = 1e-6
# A recording may hold a value's types in its place, or what each entry of a list is like.
SHAPE, EACH = "$shape", "$each"


def recording(release, name):
    return json.loads(gzip.decompress((FOLDER / release / f"{name}.json.gz").read_bytes()))


def ask(http, network, request):
    """Send [method, path below the network, body]. Gives the status and the answer."""
    method, path, body = request
    if path == "/metrics":
        return {"status": 200, "answer": _metrics_of(http, network)}
    reply = http.request(method, f"/v1/networks/{network}{path}", json=body)
    return {"status": reply.status_code, "answer": reply.json()}


def samples(http):
    families = text_string_to_metric_families(http.get("/metrics").text)
    return [(family.type, sample) for family in families for sample in family.samples]


def metric_names(http):
    """Each metric as `type name{label names}`."""
    return {
        f"{kind} {each.name}{{{','.join(sorted(each.labels))}}}" for kind, each in samples(http)
    }


def _metrics_of(http, network):
    values = {}
    for _, sample in samples(http):
        labels = dict(sample.labels)
        if labels.pop("network", None) == network:
            values[" ".join([sample.name, *(labels[name] for name in sorted(labels))])] = (
                sample.value
            )
    return values


def differences(recorded, today, where=""):
    """Where today's answer departs from the recorded one. It may have more fields."""
    if isinstance(recorded, dict) and SHAPE in recorded:
        if type(today).__name__ not in recorded[SHAPE].split("|"):
            yield f"{where} was {recorded[SHAPE]}, and is {today!r}"
    elif isinstance(recorded, dict) and EACH in recorded and isinstance(today, list):
        for index, entry in enumerate(today if recorded[EACH] else ()):
            yield from differences(recorded[EACH], entry, f"{where}/{index}")
    elif isinstance(recorded, dict) and isinstance(today, dict):
        for key, value in recorded.items():
            if key in today:
                yield from differences(value, today[key], f"{where}/{key}")
            else:
                yield f"{where}/{key} is gone"
    elif isinstance(recorded, list) and isinstance(today, list) and len(recorded) == len(today):
        for index, pair in enumerate(zip(recorded, today, strict=True)):
            yield from differences(*pair, f"{where}/{index}")
    elif isinstance(recorded, float) and type(today) in (int, float):
        if not math.isclose(recorded, today, rel_tol=TOLERANCE, abs_tol=TOLERANCE):
            yield f"{where} was {recorded}, and is {today}"
    elif (type(recorded), recorded) != (type(today), today):
        yield f"{where} was {recorded!r}, and is {today!r}"


def assert_answers_alike(http, network, exchanges):
    assert exchanges
    for index, exchange in enumerate(exchanges):
        found = list(differences(exchange["reply"], ask(http, network, exchange["request"])))
        assert not found, f"exchange {index}, {exchange['request']}:\n" + "\n".join(found)
