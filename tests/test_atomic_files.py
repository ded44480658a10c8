import pytest

from perone.files import atomic_write, try_lock


@pytest.mark.parametrize("sole_writer", [False, True])
def test_a_file_changes_only_when_it_is_complete(tmp_path, sole_writer):
    path = tmp_path / "file"
    path.write_bytes(b"old")
    with pytest.raises(ZeroDivisionError), atomic_write(path, sole_writer=sole_writer) as file:
        file.write(bytes(1 // 0))
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]
    with atomic_write(path, sole_writer=sole_writer) as file:
        file.write(b"new")
        file.flush()
        assert path.read_bytes() == b"old"
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"new"]


def test_two_writers_in_one_folder_do_not_mix_their_files(tmp_path):
    with atomic_write(tmp_path / "a") as first, atomic_write(tmp_path / "b") as second:
        first.write(b"1")
        second.write(b"2")
    assert {each.name: each.read_bytes() for each in tmp_path.iterdir()} == {"a": b"1", "b": b"2"}


def test_a_lock_is_held_until_its_file_is_closed(tmp_path):
    with (tmp_path / "lock").open("a") as second:
        with (tmp_path / "lock").open("a") as first:
            assert try_lock(first)
            assert not try_lock(second)
        assert try_lock(second)
