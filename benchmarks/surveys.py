"""A large LAZ survey in turn with release 0.1, and medical scans of twice the memory limit."""

from __future__ import annotations

import numpy as np
from common import Folders, Rows, folders, leaves_of, print_table, release_0_1, run_build
from scans import scan

TURNS = 3


def survey(where: Folders) -> Rows:
    source, release = scan(where, "survey.laz"), release_0_1(where)
    ours, theirs = where.work / "timed.svo", where.work / "timed-0.1.svo"
    for env in (None, release):  # so that no timed run compiles
        run_build(where.data / "autzen_trim.laz", ours, env=env)
    turns = [
        (run_build(source, ours).seconds, run_build(source, theirs, env=release).seconds)
        for _ in range(TURNS)
    ]
    assert leaves_of(ours) == leaves_of(theirs)
    ratio, (new, old) = np.median([old / new for new, old in turns]), np.median(turns, axis=0)
    measured = f"{ratio:.2f} × as fast ({new:.1f} against {old:.1f} s)"
    return [("A LAZ survey of 20 million points", "No slower", measured, ratio >= 1)]


def scans(where: Folders) -> Rows:
    rows: Rows = []
    for name in ("dicom", "ct.mha", "ct.nii.gz"):
        flags = "--iso", 0, "--depth", 9, "--memory", "512M"
        run = run_build(scan(where, name), where.work / "timed.svo", *flags)
        measured = f"{run.peak_mib:.0f} MiB in the largest process; {run.seconds:.0f} s"
        rows.append((f"1 GiB of CT as {name}", "≤ 512 MiB", measured, run.peak_mib <= 512))
    return rows


if __name__ == "__main__":
    with folders(__doc__) as where:
        print_table([*survey(where), *scans(where)])
