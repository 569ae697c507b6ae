#!/usr/bin/env bash
# Two nodes of four GPUs each. This script has never run under Slurm: adapt it to your site.
#
#   sbatch examples/slurm.sbatch CONFIG OUT [KEY=VALUE ...]      (from the repository's root)
#   LAUNCHER=torchrun sbatch slurm.sbatch CONFIG OUT [KEY=VALUE ...]
#
# The first needs a build with MPI. The second needs only the Python package, in the active
# environment. For CPU nodes, drop --gpus-per-node. Every node must see the program, the config and
# the data.

#SBATCH --job-name=dingo
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=4
#SBATCH --time=04:00:00
# Slurm requeues a pre-empted job, but not one that reaches its time limit. So this script asks to
# be told two minutes before, lets the ranks save a checkpoint, and requeues itself.
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

set -euo pipefail

config=$1
out=$2
shift 2

# A job that was requeued, or is submitted again, goes on from its checkpoint.
resume=()
if [[ -f $out/config.yaml ]]; then
  resume=(--resume)
fi

if [[ ${LAUNCHER:-mpi} == torchrun ]]; then
  # One task on each node runs torchrun, which starts that node's ranks. Only the task knows the
  # number of its node, so a shell there fills that in.
  first_node=$(scontrol show hostnames "$SLURM_JOB_NODELIST" | sed -n 1p)
  start=(--ntasks="$SLURM_JOB_NUM_NODES" --ntasks-per-node=1 --kill-on-bad-exit
    --cpus-per-task=$((SLURM_NTASKS_PER_NODE * SLURM_CPUS_PER_TASK))
    sh -c 'exec torchrun --node-rank="$SLURM_NODEID" "$@"' sh
    --nnodes="$SLURM_JOB_NUM_NODES" --nproc-per-node="$SLURM_NTASKS_PER_NODE"
    --master-addr="$first_node" --master-port="${MASTER_PORT:-$((20000 + SLURM_JOB_ID % 10000))}"
    -m dingo_optim)
  stop=TERM # torchrun passes this one on, and gives the ranks 30 s to save.
else
  start=(--mpi=pmix --kill-on-bad-exit --cpus-per-task="$SLURM_CPUS_PER_TASK" build/bin/dingo)
  stop=USR1
fi

# Without --batch, scancel signals the tasks and not this script.
out_of_time=false
trap 'out_of_time=true; scancel --signal="$stop" "$SLURM_JOB_ID"' USR1

# In the background, because the shell runs a trap only between commands.
srun "${start[@]}" run "$config" "$@" --out "$out" "${resume[@]}" &
ranks=$!

status=0
wait "$ranks" || status=$?
if $out_of_time; then
  status=0
  wait "$ranks" || status=$?
  if ((status != 0)); then
    scontrol requeue "$SLURM_JOB_ID"
  fi
fi
exit "$status"
