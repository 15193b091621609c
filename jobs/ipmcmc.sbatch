#!/bin/bash
# Interacting particle MCMC across machines, requeued until it is done. As it stands, each of 4
# chains has a machine, and each of its 8 SMC nodes a rank: a sweep gains little from being split.
#   sbatch [SBATCH OPTION...] ipmcmc.sbatch ALIGNMENT DIR [OPTION OF hpcphylo run...]
#SBATCH --job-name=hpcphylo-ipmcmc
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=8
#SBATCH --time=4:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
alignment=${1:?give ALIGNMENT DIR} folder=${2:?give ALIGNMENT DIR}
sampler=(--sampler ipmcmc --chains 4 --nodes 8 --conditional-nodes 4)

# The MPI that comes with the mpich extra needs PMI-2; a site's own MPI has the site's default.
program=$(command -v hpcphylo) || { echo "hpcphylo is not on the PATH" >&2; exit 2; }
[ ! -e "${program%/*}/hydra_pmi_proxy" ] || export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}

command=(run --output="$folder" "${sampler[@]}" "${@:3}" -- "$alignment")
if [ -e "$folder/checkpoint.h5" ]; then
  echo "$folder holds a run, which goes on with its own data and options."
  command=(resume -- "$folder")
fi
# Killing the ranks as the first one exits would hide status 75; --wait ends them if one has died.
srun --kill-on-bad-exit=0 --wait=60 "$program" "${command[@]}"
status=$?
[ $status -ne 75 ] || exec scontrol requeue "$SLURM_JOB_ID"
exit $status
