from collections import Counter

import pytest

from tests.follower.sequences import play, restartable_service


@pytest.mark.slow
def test_the_rules_hold_and_a_stop_finds_the_baseline_through_all_that_can_happen(tmp_path):
    seen = Counter()
    with restartable_service(tmp_path / "data") as (url, killed):
        for seed in 1, 5, 15, 30, 43:
            (folder := tmp_path / str(seed)).mkdir()
            seen += play(seed, url, folder, killed)
    happened = "killed", "lost", "half", "delayed", "at once", "beside a foreign value", "rebuilt"
    assert [name for name in (*happened, "set at the stop") if not seen[name]] == []
