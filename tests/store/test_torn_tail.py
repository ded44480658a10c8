"""Starting the embedded server on files that a power cut or a failing disk has damaged."""

import random
import re
import shutil
import subprocess

import pytest
import redis

from perone.client import Client
from perone.errors import PeroneError
from perone.store.append_log import cut_torn_tail
from perone.store.embedded import embedded_redis
from perone.store.networks import Store
from tests.in_process import service_in_process
from tests.networks import document, when
from tests.servers import growing_file, until


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """Return a data folder with three slots, and the size of its append-only file after each."""
    folder, sizes = tmp_path_factory.mktemp("written"), []
    with service_in_process(folder) as service, Client(service.url) as client:
        client.put_network("n", document())
        for slot in range(3):
            client.observe("n", when(slot), [9, 1])
            sizes.append(growing_file(folder).stat().st_size)
    return folder, sizes


@pytest.fixture
def path(written, tmp_path):
    """Return the append-only file in a copy of the `written` folder."""
    folder = tmp_path / "the user's data"
    shutil.copytree(written[0] / "appendonlydir", folder / "appendonlydir")
    return growing_file(folder)


def slots_in(folder):
    """Start the server, and return the number of slots and of receipts of each network."""
    with embedded_redis(folder) as url:
        store = Store(url)
        return [
            (store.revision(name).totals.slots, len(store.receipts(name))) for name in store.names()
        ]


def contents(folder):
    return {each.name: each.read_bytes() for each in (folder / "appendonlydir").iterdir()}


def test_zeros_after_the_last_write_are_cut_kept_and_logged(path, caplog):
    folder, damaged = path.parents[1], path.read_bytes() + bytes(4096)
    path.write_bytes(damaged)
    assert slots_in(folder) == [(3, 3)]
    (copy,) = folder.glob("*.damaged")
    assert copy.read_bytes() == damaged
    assert "4096 bytes" in caplog.text
    assert str(copy) in caplog.text
    assert slots_in(folder) == [(3, 3)]
    assert list(folder.glob("*.damaged")) == [copy]


def test_a_commit_torn_anywhere_goes_whole_and_those_before_it_stay(written, path):
    whole, (_, second, third), rng = path.read_bytes(), written[1], random.Random(0)
    between_commands = [each.start() for each in re.finditer(rb"\*\d+\r\n\$", whole)]
    cuts = [cut for cut in between_commands if cut >= second]
    assert len(cuts) >= 4  # MULTI, the head, the receipt and EXEC.
    for cut in [*cuts, third - 1, *rng.sample(range(second, third), 15)]:
        for filling in b"", bytes(4096), bytes(512) + rng.randbytes(512):
            path.write_bytes(whole[:cut] + filling)
            cut_torn_tail(path.parents[1])
            assert path.read_bytes() == whole[:second]
    path.write_bytes(whole[: cuts[-1]] + bytes(100))
    assert slots_in(path.parents[1]) == [(2, 2)]


def test_no_byte_that_is_changed_before_the_last_command_gets_anything_cut(path):
    whole, refused = path.read_bytes(), 0
    for place in range(whole.rindex(b"*1\r\n")):
        if b"\r\n" in whole[place : place + 8]:
            damaged = whole[:place] + b"9" + whole[place + 1 :]
            path.write_bytes(damaged)
            try:
                cut_torn_tail(path.parents[1])
            except PeroneError:
                refused += 1
            assert path.read_bytes() == damaged, place
    assert refused > 100


@pytest.mark.parametrize(("step", "left"), [("mv", []), ("cp", [(1, 1)])])
def test_damage_in_the_middle_is_refused_with_steps_that_work(written, path, step, left):
    folder, whole, start = path.parents[1], path.read_bytes(), written[1][0] + 20
    path.write_bytes(whole[:start] + bytes(64) + whole[start + 64 :])
    before = contents(folder)
    with pytest.raises(PeroneError, match=f"damaged after byte {written[1][0]}") as refusal:
        slots_in(folder)
    assert contents(folder) == before
    subprocess.run(re.search(f"`({step} .*?)`", str(refusal.value))[1], shell=True, check=True)
    assert slots_in(folder) == left
    assert before[path.name] in [each.read_bytes() for each in folder.rglob("*.incr.aof*")]


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("*.manifest", lambda _: b"", "is empty"),
        ("*.manifest", lambda text: bytes(len(text)), "is damaged"),
        ("*.manifest", lambda text: text[:-9], "is damaged"),
        ("*.manifest", lambda text: text.splitlines(True)[0], "lacks appendonly"),
        ("*.manifest", lambda text: text.splitlines(True)[1], "lacks the base"),
        ("*.manifest", None, "is missing"),
        ("*.incr.aof", None, "which is missing"),
        ("*.base.rdb", lambda content: content[:-20], "did not start"),
    ],
)
def test_a_folder_that_is_not_whole_is_refused_and_left_as_it_is(path, name, change, cause):
    (victim,) = path.parent.glob(name)
    victim.write_bytes(change(victim.read_bytes())) if change else victim.unlink()
    before = contents(path.parents[1])
    with pytest.raises(PeroneError, match=f"{cause}.*perone restore"):
        slots_in(path.parents[1])
    assert contents(path.parents[1]) == before


def test_a_tail_is_mended_after_the_server_has_rewritten_its_files(path):
    folder = path.parents[1]
    with embedded_redis(folder) as url, redis.Redis.from_url(url) as raw:
        raw.bgrewriteaof()
        until(lambda: not path.exists(), "the old file is gone")
    growing_file(folder).write_bytes(bytes(4096))
    assert slots_in(folder) == [(3, 3)]
