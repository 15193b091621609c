#!/bin/bash
# Many alignments, each requeued until it is done. LIST has one path on each line; task N analyses
# line N into DIR/N-NAME.
#   sbatch --array=1-$(grep -c '' LIST) array.sbatch LIST DIR [OPTION OF hpcphylo run...]
#SBATCH --job-name=hpcphylo-array
#SBATCH --ntasks=2
#SBATCH --time=4:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
list=${1:?give LIST DIR} line=${SLURM_ARRAY_TASK_ID:?submit with --array=1-N}
alignment=$(sed -n "${line}p" <"$list" | tr -d '\r')
[ -n "$alignment" ] || { echo "$list has no path on line $line" >&2; exit 2; }
folder=${2:?give LIST DIR}/$line-${alignment##*/}

# The MPI that comes with the mpich extra needs PMI-2; a site's own MPI has the site's default.
program=$(command -v hpcphylo) || { echo "hpcphylo is not on the PATH" >&2; exit 2; }
[ ! -e "${program%/*}/hydra_pmi_proxy" ] || export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}

command=(run --output="$folder" "${@:3}" -- "$alignment")
if [ -e "$folder/checkpoint.h5" ]; then
  echo "$folder holds a run, which goes on with its own data and options."
  command=(resume -- "$folder")
fi
# Killing the ranks as the first one exits would hide status 75; --wait ends them if one has died.
srun --kill-on-bad-exit=0 --wait=60 "$program" "${command[@]}"
status=$?
[ $status -ne 75 ] || exec scontrol requeue "${SLURM_ARRAY_JOB_ID}_$line"
exit $status
