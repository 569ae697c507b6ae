"""Runs the checks and the timings from one of them on, a line each: steps.py DEVICE FIRST."""

import sys
import traceback
import warnings
from itertools import islice
from pathlib import Path

sys.path.append(str(Path(__file__).absolute().parents[1] / "bench"))

import torch
from checks import all_checks
from timings import all_timings


def main(device: str, first: int) -> int:
    """It ends after a failure, since that may have ended its use of the GPU too."""
    warnings.simplefilter("ignore")
    if device == "auto":
        device = "cuda" if torch.cuda.is_available() else "cpu"
    for title, check in islice([*all_checks(), *all_timings()], first, None):
        print(f"{title + ' on ' + device:48} ", end="", flush=True)
        try:
            print("passed:", check(device), flush=True)
        except Exception:
            print("FAILED", flush=True)
            traceback.print_exc(limit=-3)
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], int(sys.argv[2])))
