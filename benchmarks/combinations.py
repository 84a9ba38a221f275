"""Do the features work together? States seeded random problems in two ways, and compares the answers.

usage: [mpirun -n 2] python benchmarks/combinations.py [--count 300] [--first 0] [--seeds 3 14] [--log trials.jsonl]
       python benchmarks/combinations.py --count 10 --having 3D          # Only seeds with a feature that is rare.
       python benchmarks/combinations.py --rare                          # The pairs that ordinary seeds never meet.
       python benchmarks/combinations.py --count 0 --log trials.jsonl    # Only the summary of earlier runs.

The status is 1 if there is a fault: a traceback, a hang, or a disagreement beyond the estimates with no warning.
"""

import argparse
import json
import signal
import sys
import time
import traceback
from dataclasses import asdict
from itertools import islice
from pathlib import Path

from mpi4py import MPI

from pairs import checks, rare, report, scenes

_PATIENCE = 30
"""The CPU seconds after which a seed counts as a hang."""
_SEARCHED = 100_000


class _Hang(BaseException):
    """It is no `Exception`, so that nothing on its way takes it for a failure to recover from."""


def _give_up(*_):
    raise _Hang(f"No answer after {_PATIENCE} s of CPU time.")


def tried(seed):
    """Run a seed. On one rank, a crash or a hang is recorded and the study goes on."""
    signal.signal(signal.SIGPROF, _give_up)
    signal.setitimer(signal.ITIMER_PROF, _PATIENCE, 1)
    try:
        return checks.run(seed)
    except (Exception, _Hang):
        signal.setitimer(signal.ITIMER_PROF, 0)
        if MPI.COMM_WORLD.size > 1:
            traceback.print_exc()
            MPI.COMM_WORLD.Abort(1)
        return checks.Trial(seed, scenes.features(*scenes.draw(seed)), crash=traceback.format_exc(limit=-6))
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--seeds", type=int, nargs="+", help="these seeds, in place of a range")
    parser.add_argument("--rare", action="store_true", help="one seed for each of the rare scenes, in place of a range")
    parser.add_argument("--having", nargs="+", default=[], help="only seeds whose input has these features")
    parser.add_argument("--log", type=Path, help="add each trial to this file, and sum up all that it holds")
    arguments = parser.parse_args()
    trials, speaks = [], MPI.COMM_WORLD.rank == 0
    if arguments.rare:
        arguments.first, arguments.count = rare.FIRST + arguments.first, len(rare.ROWS)
    candidates = range(arguments.first, arguments.first + _SEARCHED)
    wanted = (seed for seed in candidates if scenes.features(*scenes.draw(seed)) >= set(arguments.having))
    for seed in arguments.seeds or islice(wanted, arguments.count):
        start = time.process_time()
        trials.append(trial := tried(seed))
        if speaks:
            print(report.line(trial, time.process_time() - start), flush=True)
        if speaks and arguments.log:
            with arguments.log.open("a") as log:
                print(json.dumps(asdict(trial), default=sorted), file=log)
    if speaks and arguments.log:
        records = [json.loads(line) for line in arguments.log.read_text().splitlines()]
        trials = [checks.Trial(**record | {"features": set(record["features"])}) for record in records]
    if speaks and not arguments.seeds:
        print(report.summary(trials))
    return any(trial.verdict == "fault" for trial in trials)


if __name__ == "__main__":
    sys.exit(int(main()))
