"""Spending a coarse frame's spare time, on a simulated machine."""

import pytest

from svo.render.budget.slack import Slack

PLAIN_MS, RATING_MS, PATCH_MS = 9, 1, 0.2


def fly(targets, crowded):
    """Return each frame's full patches, or None where it is refined."""
    slack, drawn = Slack(), []
    for target in targets:
        drawn.append(patches := slack.patches(target, crowded))
        if patches is None:
            time = max(target, PLAIN_MS + RATING_MS)
            slack.note(time, time - PLAIN_MS - RATING_MS, None)
        else:
            slack.note(PLAIN_MS + patches * PATCH_MS, patches * PATCH_MS, patches)
    return drawn


@pytest.mark.parametrize(
    ("target", "crowded", "patches"),
    [
        (8, 50, 0),
        (9.5, 0, 0),
        (11.1, 0, None),
        (11.1, 2, None),
        (11.1, 9, 9),
        (11.1, 50, 10),
        (14, 50, None),
    ],
)
def test_crowded_patches_get_a_little_time_and_refinement_gets_more(target, crowded, patches):
    assert set(fly([target] * 30, crowded)[10:]) == {patches}


@pytest.mark.parametrize(("first", "patches"), [(9, 0), (12, None)])
def test_a_target_on_the_border_keeps_the_kind_of_frame(first, patches):
    assert set(fly([first] * 10 + [9.9, 10.1] * 10, 0)[5:]) == {patches}
