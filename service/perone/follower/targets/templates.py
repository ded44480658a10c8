"""Offsets in a configuration tool's own form, from a Jinja template."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from jinja2 import StrictUndefined, TemplateError, TemplateSyntaxError, Undefined
from jinja2.sandbox import SandboxedEnvironment
from markupsafe import Markup

from perone.errors import PeroneError
from perone.follower.journal import Journal
from perone.follower.plan import Write
from perone.follower.targets.escaping import escaper
from perone.follower.targets.folder import FolderTarget
from perone.follower.targets.interface import Batch
from perone.model.cells import Indices

_SHIPPED = Path(__file__).with_name("forms")
FORMS = {
    **dict.fromkeys(("3gpp", "bulk-cm"), "bulk-cm.xml.j2"),
    **dict.fromkeys(("nokia", "raml"), "raml.xml.j2"),
    **dict.fromkeys(("huawei", "mml"), "huawei.mml.j2"),
    **dict.fromkeys(("ericsson", "enm"), "enm.txt.j2"),
}
_TEMPLATE_SUFFIXES = ".j2", ".jinja", ".jinja2"
_FAULTS = TemplateError, ArithmeticError, LookupError, TypeError, ValueError, RecursionError


class _Fields(dict[str, Any]):
    """A write as a template sees it. A field that it lacks says where that would come from."""

    def __missing__(self, name: str) -> Undefined:
        return StrictUndefined(
            f"it has no {name!r}. That is neighbours[].address.{name} in the document, which"
            f" `network build` takes from a table's column, as by --column neighbours.{name}=NAME"
        )


@dataclass
class _Object:
    """A managed object, with its children or the write that it gets."""

    kind: str
    id: str
    children: dict[tuple[str, str], "_Object"] = field(default_factory=dict)
    write: _Fields | None = None


class Templated(FolderTarget):
    """`template` is one of `FORMS`, or a file such as `plan.xml.j2`, whose suffix is the form."""

    def __init__(self, folder: Path, template: str) -> None:
        path = _SHIPPED / FORMS[template.lower()] if template.lower() in FORMS else Path(template)
        if not path.is_file():
            raise PeroneError(
                f"--template {template}: it is no file, nor one of {', '.join(FORMS)}"
            )
        suffix = (Path(path.stem) if path.suffix in _TEMPLATE_SUFFIXES else path).suffix or ".txt"
        super().__init__(folder, suffix)
        escaped = escaper(suffix)
        environment = SandboxedEnvironment(
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            keep_trailing_newline=True,
            finalize=lambda value: value if isinstance(value, Markup) else escaped(str(value)),
        )
        environment.filters |= {"digits": _digits, "objects": _objects}
        environment.globals["refuse"] = _refuse
        self._name, self._unfit = template, set[tuple[str, str]]()
        try:
            self._template = environment.from_string(path.read_text("utf-8-sig"))
        except TemplateSyntaxError as error:
            raise PeroneError(f"--template {template}, line {error.lineno}: {error}") from None
        except UnicodeError:
            raise PeroneError(f"--template {template}: it is not UTF-8") from None

    def check(self, journal: Journal) -> str | None:
        """By trying every relation that could ever be written."""
        cells, faults, now = journal.cells, {}, datetime.now(UTC)
        for relation in np.flatnonzero(~cells.paired(cells.locked) | journal.away).tolist():
            pair, offset_db = cells.relations[relation], int(cells.baseline_db[relation])
            write = Write(relation, *pair, offset_db, offset_db, "load")
            try:
                content = self.content(journal, Batch(1, now, [write]))
                other = replace(write, offset_db=1 if offset_db == 2 else 2)
                if content == self.content(journal, Batch(1, now, [other])):
                    raise self._fault(write, "it does not write the offset_db")
            except PeroneError as error:
                faults[pair] = str(error)
        self._unfit = set(faults)
        more = f" ({len(faults):,} relations in all)" * (len(faults) > 1)
        return next((fault + more for fault in faults.values()), None)

    def places(self, journal: Journal) -> Indices:
        return np.array([-(pair in self._unfit) for pair in journal.cells.relations], np.intp)

    def content(self, journal: Journal, batch: Batch) -> bytes:
        writes = [_fields(journal, each) for each in batch.writes]
        time = batch.time.isoformat()
        try:
            return self._template.render(time=time, number=batch.number, writes=writes).encode()
        except _FAULTS as error:
            raise self._fault(batch.writes[0], error) from None

    def _fault(self, write: Write, cause: object) -> PeroneError:
        return PeroneError(
            f"--template {self._name}, for {write.source!r} to {write.to!r}: {cause}"
        )


def _fields(journal: Journal, write: Write) -> _Fields:
    return _Fields(
        journal.addresses.get((write.source, write.to), {}),
        **{"from": write.source},
        source=write.source,
        to=write.to,
        offset_db=write.offset_db,
        previous_db=write.previous_db,
        baseline_db=int(journal.cells.baseline_db[write.relation]),
        rises=write.rises,
        crosses_carriers=bool(journal.crosses_carriers[write.relation]),
        reason=write.reason,
    )


def _digits(text: object) -> str:
    """For a number that stands bare in a command."""
    if not re.fullmatch("[0-9]+", str(text)):
        raise ValueError(f"{str(text)[:40]!r} stands where a number must")
    return str(text)


def _objects(writes: Iterable[_Fields]) -> list[_Object]:
    """The trees that the writes' distinguished names make."""
    root = _Object("", "")
    for write in writes:
        inner = root
        for part in re.split(r"(?<!\\),", str(write["dn"])):
            kind, _, id = (each.strip() for each in part.partition("="))
            inner = inner.children.setdefault((kind, id), _Object(kind, id.replace("\\,", ",")))
        inner.write = write
    return list(root.children.values())


def _refuse(cause: str) -> NoReturn:
    raise ValueError(cause)
