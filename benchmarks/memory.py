"""Time and peak memory of the impact sweep as it grows: memory.py [RUNS ...] [--outputs-only].

200 million runs need 15 GB of disk, and a billion with outputs only 25 GB.
"""

import sys
import tempfile

from measure import IMPACT, STREWN, in_scratch, measure

if __name__ == "__main__":
    flags = [each for each in sys.argv[1:] if each.startswith("--")]
    sizes = [each for each in sys.argv[1:] if each not in flags] or ["2e7", "2e8"]
    in_scratch(*STREWN, "run", IMPACT)  # fills the compile cache
    print("| runs | seconds | peak MB | seconds for `summary` |\n|---:|---:|---:|---:|")
    for runs in map(int, map(float, sizes)):
        with tempfile.TemporaryDirectory() as folder:
            result = measure(*STREWN, "run", IMPACT, "--runs", runs, *flags, cwd=folder)
            again = measure(*STREWN, "summary", "impact.zarr", cwd=folder).seconds
        print(
            f"| {runs:,} | {result.seconds:.1f} | {result.peak_mb:.0f} | {again:.2f} |", flush=True
        )
