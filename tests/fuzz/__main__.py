"""Runs the fuzz targets, as many at once as there are cores: python3 -m tests.fuzz [SECONDS] [TARGET]..."""

import concurrent.futures
import os
import re
import subprocess
import sys

from tests.fuzz.seeds import make_seeds
from tests.support.product import BUILD

HOME = BUILD / "fuzz"


def fuzz(name, seeds, seconds):
    corpus = HOME / "corpus" / name
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    options = [f"-max_total_time={seconds}", "-max_len=16384", "-timeout=10", "-close_fd_mask=2"]
    command = [HOME / "tests" / "fuzz" / f"fuzz_{name}", *options, f"-artifact_prefix={HOME}/{name}-", corpus]
    result = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace")
    done = re.search(r"#(\d+)\s+DONE\s+cov: (\d+)", result.stdout)
    if result.returncode or not done:
        print(f"{name}: FAILED\n{result.stdout[-6000:]}\nOnce it is mended, add the input to tests/fuzz/findings.")
        return False
    print(f"{name}: {int(done[1]):,} inputs, {done[2]} edges, no finding", flush=True)
    return True


def main(arguments):
    seconds = int(arguments.pop(0)) if arguments and arguments[0].isdigit() else 120
    seeds = make_seeds()
    if unknown := set(arguments) - set(seeds):
        sys.exit(f"no target {', '.join(unknown)}; there are: {' '.join(seeds)}")
    with concurrent.futures.ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        results = list(pool.map(lambda name: fuzz(name, seeds[name], seconds), arguments or seeds))
    sys.exit(not all(results))


main(sys.argv[1:])
