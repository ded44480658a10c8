"""The keys by which a server must prove itself, from a file in OpenSSH's form."""

from contextlib import suppress
from pathlib import Path

from paramiko import HostKeys, PKey, SSHException
from paramiko.hostkeys import HostKeyEntry, InvalidHostKey


def trusted_keys(known_hosts: Path, address: str) -> list[PKey]:
    """Less the revoked ones. Patterns, authorities and lines that cannot be read trust nothing."""
    text = known_hosts.read_text("utf-8-sig", "replace")
    lines = [words for line in text.splitlines() if len(words := line.split()) >= 3]
    revoked = {words[3] for words in lines if words[0] == "@revoked" and len(words) > 3}
    keys = []
    for names, kind, key, *_ in lines:
        with suppress(InvalidHostKey, SSHException, ValueError, AssertionError):
            is_its_own = any(_is_name_of(address, name) for name in names.split(","))
            entry = is_its_own and HostKeyEntry.from_line(f"{address} {kind} {key}")
            if entry and entry.key and key not in revoked:
                keys.append(entry.key)
    return keys


def _is_name_of(address: str, name: str) -> bool:
    is_hashed = name.startswith("|1|")
    return HostKeys.hash_host(address, name) == name if is_hashed else name.lower() == address
