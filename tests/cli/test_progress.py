"""A progress bar appears only once work has lasted, and then counts from the start."""

import sys
import time

import pytest

from support.desktop import eventually
from svo.progress import progress_bar, ticking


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


def test_a_step_with_nothing_to_count_shows_that_it_goes_on(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("svo.progress.TICK_SECONDS", 0.01)
    with ticking("waiting", None, True):
        eventually(lambda: "waiting, 00:0" in capsys.readouterr().err)
    with ticking("counting", 4, True) as count:
        count()
        eventually(lambda: "counting  25%" in capsys.readouterr().err)
