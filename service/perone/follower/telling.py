"""What a follower tells the service of the equipment and of its own stop."""

from collections.abc import Container

from perone.client import ServiceError
from perone.follower.journal import Pair, Report
from perone.follower.link import Link
from perone.follower.record import Record
from perone.follower.writer import Writer


def send(link: Link, report: Report, relations: Container[Pair], *, watching: bool = False) -> None:
    """Report those of its offsets whose `relations` the service has."""
    named = [
        {"from": j, "to": k, "offset_db": db} for j, k, db in report.offsets if (j, k) in relations
    ]
    link.client.report_settings(
        link.id, report.time, named, how=report.how, by=link.name, watching=watching or None
    )


def send_unsent(link: Link, writer: Writer, relations: Container[Pair]) -> None:
    """In order. After a kill half-way some go twice, which is safe."""
    unsent = writer.journal.progress.unsent
    if not unsent:
        return
    try:
        while unsent:
            send(link, unsent[0], relations, watching=not writer.target and unsent[0].how == "read")
            del unsent[0]
    finally:
        writer.save()


def hand_over_stop(link: Link, record: Record) -> None:
    """Have the service's switch take over a stop that was made here, or lift it after a start.

    Without the admin's token the switch stays as it is, and so does the stop.
    """
    if (stopped_at := record.stopped_at) is None:
        return
    switch = link.client.steering(link.id)
    if switch.mode != "off" and not (
        switch.started_at and switch.started_at.timestamp() > stopped_at
    ):
        try:
            link.client.set_steering(link.id, "off", by=link.name)
        except ServiceError as error:
            if error.status != 403:
                raise
            return
    record.lift_stop()
