"""The time of a build by its threads, and the share of it that further cores cannot take over."""

from __future__ import annotations

from common import Folders, Rows, folders, make_parser, print_table, run_build, run_python
from scans import scan

from svo.builders.workers.limits import LEAST_PROCESSES
from svo.memory import available_cores

# Prints the CPU time of the build's own process, without its imports.
OWN_TIME = """
import json, sys, time, svo
build, start = svo.build, time.process_time()
build(sys.argv[1], sys.argv[2], depth=json.loads(sys.argv[3]), threads=int(sys.argv[4]))
print(time.process_time() - start)
"""


def by_threads(where: Folders) -> Rows:
    jobs = {
        "The large mesh, depth 11": (scan(where, "large.ply"), 11),
        "The hotel, depth 12": (where.data / "scenes/hotel.glb", 12),
        "The LAZ survey": (scan(where, "survey.laz"), None),
    }
    counts = sorted({min(2**power, available_cores()) for power in range(8)})
    rows, output = [], where.work / "timed.svo"
    for name, (source, depth) in jobs.items():
        flags = ("--depth", depth) if depth else ()
        run_build(source, output, *flags)  # so that nothing compiles later
        times = (run_build(source, output, *flags, "--threads", n).seconds for n in counts)
        text = "; ".join(f"{n}: {time:.1f} s" for n, time in zip(counts, times, strict=True))
        workers = max(LEAST_PROCESSES, available_cores())
        run = run_python("-c", OWN_TIME, source, output, depth or "null", workers)
        share = f"{float(run.output):.1f} of {run.cpu_seconds:.1f} s of CPU time"
        rows.append((name, f"{text}. With {workers} processes the build's own takes {share}"))
    return rows


if __name__ == "__main__":
    with folders(make_parser(__doc__)) as where:
        print_table(by_threads(where))
