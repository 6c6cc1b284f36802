"""A progress bar appears only once work has lasted, and then counts from the start."""

import sys
import time

import pytest

from svo.progress import progress_bar


@pytest.mark.parametrize("shown", [True, False])
def test_a_bar_appears_late_with_all_that_was_done(capsys, monkeypatch, shown):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress_bar("working", 10, shown) as bar:
        time.sleep(0.25)
        bar.update(3)
    assert ("working  30%" in capsys.readouterr().err) == shown


def test_a_log_gets_nothing_for_short_work(capsys):
    with progress_bar("working", 10, True) as bar:
        bar.update(10)
    assert capsys.readouterr().err == ""
