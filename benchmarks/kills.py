"""Kill the daemon at random moments as it counts gauges and a wheel: python -m benchmarks.kills [KILLS]"""

import sys
import tempfile
from pathlib import Path

from testkit.kills import survive


def main(kills):
    with tempfile.TemporaryDirectory() as folder:
        found, expected, share = survive(Path(folder), kills)
    same = sum(one == other for one, other in zip(found, expected, strict=True))
    print(
        f"{kills} kills in the first {share:.0%} of the file: {same} of {len(found)} points equal to the bit"
    )
    sys.exit(same < len(found))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
