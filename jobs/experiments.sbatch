#!/bin/bash
# The paper's experiments at full size, from the top of a checkout. Each task takes a share of the
# trials and skips those that are done, so after a time limit just submit it again.
#   sbatch [SBATCH OPTION...] jobs/experiments.sbatch DATA RESULTS [OPTION OF experiments.py...]
# Then, for the tables and figures:
#   python tools/experiments.py --size full --data DATA --results RESULTS
#SBATCH --job-name=hpcphylo-experiments
#SBATCH --array=1-37
#SBATCH --ntasks=1
#SBATCH --time=4:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
data=${1:?give DATA RESULTS} results=${2:?give DATA RESULTS}
exec python tools/experiments.py --size=full "${@:3}" --data="$data" --results="$results" \
  --share "${SLURM_ARRAY_TASK_ID:?submit with --array=1-N}" "$SLURM_ARRAY_TASK_COUNT"
