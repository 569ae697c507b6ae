"""What each rank runs to leave a group that poses as NCCL's: leaving.py FOLDER well|badly."""

import sys
import time
from pathlib import Path

import torch
import torch.distributed as dist
from dingo_optim import _ranks

folder = Path(sys.argv[1])
start, destroy = dist.init_process_group, dist.destroy_process_group


def start_gloo(backend, device_id=None, **options):
    start("gloo", **options)
    (folder / f"bound-{dist.get_rank()}").write_text(f"{backend} {device_id}")


def destroy_together():
    (folder / f"destroying-{dist.get_rank()}").touch()
    end = time.monotonic() + 60
    while len(list(folder.glob("destroying-*"))) < 2 and time.monotonic() < end:
        time.sleep(0.01)
    destroy()


dist.init_process_group, dist.destroy_process_group = start_gloo, destroy_together
torch.cuda.set_device = lambda device: None
ranks = _ranks.Ranks(True, torch.device("cuda", 5))
ranks.gather("here")
if sys.argv[2] == "badly":
    sys.exit(3) if ranks.rank == 1 else ranks.gather("waiting for rank 1")
