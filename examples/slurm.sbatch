#!/usr/bin/env bash
# Two nodes of four GPUs each. This script has never been run: adapt it to your site.
#
#   sbatch examples/slurm.sbatch CONFIG OUT [KEY=VALUE ...]      (from the repository's root)
#
# For CPU nodes, drop --gpus-per-node. Every node must see the build, the config and the data.

#SBATCH --job-name=dingo
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=4
#SBATCH --time=04:00:00
# Two minutes before the limit, the ranks are told to save a checkpoint and exit.
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

set -euo pipefail

config=$1
out=$2
shift 2

# A job that was pre-empted, or is submitted again, goes on from its checkpoint.
resume=()
if [[ -f $out/config.yaml ]]; then
  resume=(--resume)
fi

srun --mpi=pmix --kill-on-bad-exit --cpus-per-task="$SLURM_CPUS_PER_TASK" \
  build/bin/dingo run "$config" "$@" --out "$out" "${resume[@]}"
