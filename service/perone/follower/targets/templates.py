"""A target that writes each batch in a configuration tool's own form, from a Jinja template.

Templates run in a sandbox, and every value is escaped for the kind of file that is written, because
ids and addresses come from users. `docs/forms.md` lists the variables and filters.
"""

import csv
import io
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NoReturn
from xml.sax.saxutils import escape

import numpy as np
from jinja2 import StrictUndefined, TemplateError, TemplateSyntaxError, Undefined
from jinja2.sandbox import SandboxedEnvironment
from markupsafe import Markup

from perone.errors import PeroneError
from perone.follower.changes import RelationKey
from perone.follower.journal import Journal
from perone.follower.plan import OffsetWrite
from perone.follower.targets import WriteBatch
from perone.follower.targets.tables import FolderTarget
from perone.model.cells import Indices

_FORMS_FOLDER = Path(__file__).with_name("forms")
FORMS = {  # The templates that ship with the package, by the names that `--template` accepts.
    **dict.fromkeys(("3gpp", "bulk-cm"), "bulk-cm.xml.j2"),
    **dict.fromkeys(("nokia", "raml"), "raml.xml.j2"),
    **dict.fromkeys(("huawei", "mml"), "huawei.mml.j2"),
    **dict.fromkeys(("ericsson", "enm"), "enm.txt.j2"),
}
_TEMPLATE_SUFFIXES = ".j2", ".jinja", ".jinja2"
_RENDER_ERRORS = TemplateError, ArithmeticError, LookupError, TypeError, ValueError, RecursionError
_CONTROL_CHARACTERS = r"\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff"


class _TemplateWrite(dict[str, Any]):
    """A write as a template sees it. Using a missing field raises an error that names the cure."""

    def __missing__(self, name: str) -> Undefined:
        return StrictUndefined(
            f"it has no {name!r}. That is neighbours[].address.{name} in the document, which"
            f" `network build` takes from a table's column, as by --column neighbours.{name}=NAME"
        )


@dataclass
class _ManagedObject:
    """One part of a distinguished name, in a tree. Templates use these fields by name."""

    kind: str
    id: str
    children: dict[tuple[str, str], "_ManagedObject"] = field(default_factory=dict)
    write: _TemplateWrite | None = None


class TemplateTarget(FolderTarget):
    """Writes files from a `template`, which is a name in `FORMS` or a path such as `plan.xml.j2`.

    The suffix before `.j2` is given to the written files, and decides how values are escaped.
    """

    def __init__(self, folder: Path, template: str) -> None:
        form = FORMS.get(template.lower())
        path = _FORMS_FOLDER / form if form else Path(template)
        if not path.is_file():
            raise PeroneError(f"--template {template} is not a file, nor one of {', '.join(FORMS)}")
        suffix = (Path(path.stem) if path.suffix in _TEMPLATE_SUFFIXES else path).suffix or ".txt"
        super().__init__(folder, suffix)
        environment = SandboxedEnvironment(
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            keep_trailing_newline=True,
            finalize=lambda v: v if isinstance(v, Markup) else _escape(str(v), suffix.lower()),
        )
        environment.filters |= {"digits": _require_digits, "objects": _object_trees}
        environment.globals["refuse"] = _refuse
        self._name, self._unwritable = template, set[RelationKey]()
        try:
            self._template = environment.from_string(path.read_text("utf-8-sig"))
        except TemplateSyntaxError as error:
            raise PeroneError(f"--template {template}, line {error.lineno}: {error}") from None
        except UnicodeError:
            raise PeroneError(f"--template {template} is not in UTF-8") from None

    def check(self, journal: Journal) -> str | None:
        """Try the template on every relation that may be written, and return the first error.

        A relation fails if rendering fails, or if its offset has no effect on the file. Such
        relations are not written until the next check.
        """
        cells, errors, now = journal.cells, {}, datetime.now(UTC)
        for relation in np.flatnonzero(~cells.paired(cells.locked) | journal.needs_undo).tolist():
            key, offset_db = cells.relations[relation], int(cells.baseline_db[relation])
            write = OffsetWrite(relation, key, offset_db, offset_db, "load")
            try:
                content = self.render(journal, WriteBatch(1, now, [write]))
                other = replace(write, offset_db=1 if offset_db == 2 else 2)
                if content == self.render(journal, WriteBatch(1, now, [other])):
                    raise self._error(write, "it does not write the offset_db")
            except PeroneError as error:
                errors[key] = str(error)
        self._unwritable = set(errors)
        more = f" ({len(errors):,} relations in all)" * (len(errors) > 1)
        return next((message + more for message in errors.values()), None)

    def write_groups(self, journal: Journal) -> Indices:
        """Return −1 for the relations that failed the last `check`, and group 0 for the others."""
        return np.array([-(key in self._unwritable) for key in journal.cells.relations], np.intp)

    def render(self, journal: Journal, batch: WriteBatch) -> bytes:
        writes = [_template_write(journal, each) for each in batch.writes]
        time = batch.time.isoformat()
        try:
            return self._template.render(time=time, number=batch.number, writes=writes).encode()
        except _RENDER_ERRORS as error:
            raise self._error(batch.writes[0], error) from None

    def _error(self, write: OffsetWrite, cause: object) -> PeroneError:
        source, to = write.key
        return PeroneError(f"--template {self._name}, for {source!r} to {to!r}: {cause}")


def _template_write(journal: Journal, write: OffsetWrite) -> _TemplateWrite:
    """Return the fields of a write for a template, including those of the relation's address."""
    return _TemplateWrite(
        journal.addresses.get(write.key, {}),
        **{"from": write.key[0]},
        source=write.key[0],
        to=write.key[1],
        offset_db=write.offset_db,
        previous_db=write.previous_db,
        baseline_db=int(journal.cells.baseline_db[write.relation]),
        rises=write.rises,
        crosses_carriers=bool(journal.crosses_carriers[write.relation]),
        reason=write.reason,
    )


def _escape(text: str, suffix: str) -> str:
    """Return the text escaped for a file with this suffix, or raise a `ValueError` if it cannot be.

    Command languages have no way to escape their delimiters, so text that has one is refused. An
    unknown suffix is taken to mean lines of commands with text in double quotes.
    """
    if suffix == ".json":
        return json.dumps(text)[1:-1]
    if suffix == ".csv":
        csv.writer(row := io.StringIO()).writerow([text])
        return row.getvalue().removesuffix("\r\n")
    delimiters = {".xml": "", ".mml": '";{}\\'}.get(suffix, '"\\')
    if found := re.search(f"[{_CONTROL_CHARACTERS}{re.escape(delimiters)}]", text):
        raise ValueError(f"{text[:80]!r} has a {found[0]!r}, which this form cannot hold")
    return escape(text, {'"': "&quot;", "'": "&apos;"}) if suffix == ".xml" else text


def _require_digits(text: object) -> str:
    """Return the text if it is all digits. This is the filter `digits`, for unquoted numbers."""
    if not re.fullmatch("[0-9]+", str(text)):
        raise ValueError(f"{str(text)[:40]!r} is not a number, but this form needs one there")
    return str(text)


def _object_trees(writes: Iterable[_TemplateWrite]) -> list[_ManagedObject]:
    """Return the writes nested by their distinguished names. This is the filter `objects`."""
    root = _ManagedObject("", "")
    for write in writes:
        node = root
        for part in re.split(r"(?<!\\),", str(write["dn"])):
            kind, _, id = (each.strip() for each in part.partition("="))
            child = _ManagedObject(kind, id.replace("\\,", ","))
            node = node.children.setdefault((kind, id), child)
        node.write = write
    return list(root.children.values())


def _refuse(cause: str) -> NoReturn:
    """Fail with a template's own message. Templates call this as `refuse`."""
    raise ValueError(cause)
