"""Random plant histories against a plain model: python -m benchmarks.histories [HISTORIES [FIRST SEED]]"""

import logging
import sys

from testkit.plant_histories import judge


def main(histories=1000, first=0):
    logging.disable(logging.WARNING)
    flagged = wrong = 0
    for seed in range(first, first + histories):
        try:
            verdict = judge(seed)
        except Exception as error:
            print(f"seed {seed} FAILED: {error!r}", flush=True)
            wrong += 1
            continue
        for word, differences in (("flagged", verdict.flagged), ("WRONG", verdict.wrong)):
            for difference in differences:
                print(f"seed {seed} {word}: {difference}", flush=True)
        wrong += bool(verdict.wrong)
        flagged += bool(verdict.flagged and not verdict.wrong)
    agreed = histories - flagged - wrong
    print(
        f"{histories} histories: {agreed} agree, {flagged} are flagged for a true reason, {wrong} are wrong"
    )
    sys.exit(wrong > 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
