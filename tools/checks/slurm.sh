#!/bin/bash
# Tries an interactive shell and each script of jobs/ on the SLURM at hand, with spaces in paths:
#   tools/checks/slurm.sh [FOLDER]
# It needs hpcphylo and MPICH on the PATH, 2 CPUs, and a FOLDER that the compute nodes can see.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
cd "$(mktemp -d "${1:-${TMPDIR:-/tmp}}/slurm check.XXXX")"
echo "Working in $PWD"
cp "$checkout/examples/mtprim9.nuc" "nine primates.nuc"
quick=(--warm-up 0.1 --iterations 40 --seed 1)

fail() { echo "FAILED: $*" >&2; exit 1; }
# The script's own time may be more than a test partition has. A header must not clash with --mem.
submit() { sbatch --parsable --mem=0 --time=10 "$@"; }
await() {
  for _ in $(seq 600); do "$@" && return; sleep 1; done
  fail "waited in vain for: $*"
}
gone() { [ -z "$(squeue --noheader --jobs="$1")" ]; }
logged() { [ "$(cat "slurm-$1"*.out 2>/dev/null | grep -c "$2")" -ge "$3" ]; }
completed() {
  await gone "$1"
  ! scontrol show job "$1" | grep JobState | grep -v COMPLETED || fail "job $1; see its log"
}
same_as_alone() {
  hpcphylo run "nine primates.nuc" -o alone --force --quiet "${quick[@]}" "${@:2}" >/dev/null
  for file in chain{1,2}.{log,trees}; do cmp "alone/$file" "$1/$file"; done
}

# Types a command into the shell of `srun --pty`, which is task 0 of 2.
typed() {
  python3 -c 'import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))' \
    srun --ntasks=2 --mem=0 --time=10 --mpi="$1" --pty bash -c \
    '[ "$SLURM_PROCID" != 0 ] || SLURM_OVERLAP=1 exec bash --norc -i -c "$0; exit"' "$2" </dev/null >typed.out
}
for manager in none pmi2; do
  for launch in "" "mpiexec -n 2" "srun --ntasks=2 --mpi=pmi2"; do
    typed $manager "$launch hpcphylo run nine*.nuc -o typed --force ${quick[*]}" &&
      grep -q "Layout: $((${#launch} ? 2 : 1)) rank" typed.out ||
      fail "'$launch' in a shell with --mpi=$manager; see typed.out"
  done
done
echo "srun --pty: a plain run is alone, and one under mpiexec or srun has 2 ranks"

# SLURM may signal up to 60 s early, so a limit of 3 minutes brings the signal within about one.
job=$(submit --time=3 "$checkout/jobs/analysis.sbatch" "nine primates.nuc" "long run" \
  --warm-up 0.1 --iterations 1000000000 --sample-every 100)
await logged "$job" "Resuming from the checkpoint" 2
logged "$job" "stopped by SIGUSR1" 2 || fail "the run did not stop at the signal"
scancel "$job"
await gone "$job"
hpcphylo resume "long run" --max-time 1 --quiet 2>/dev/null || [ $? -eq 75 ]
awk 'NR > 1 && $1 != (NR - 2) * 100 { exit 1 } END { if (NR < 3) exit 1 }' "long run/chain1.log" ||
  fail "samples are missing or repeated"
echo "analysis.sbatch: requeued twice, cancelled, and resumed with no gap"

job=$(submit "$checkout/jobs/analysis.sbatch" "nine primates.nuc" "short run" "${quick[@]}")
completed "$job"
same_as_alone "short run"
echo "analysis.sbatch: finished with the samples of a single process"

job=$(submit --nodes=1 --ntasks-per-node=2 "$checkout/jobs/ipmcmc.sbatch" "nine primates.nuc" \
  "interacting run" "${quick[@]}")
completed "$job"
same_as_alone "interacting run" --sampler ipmcmc --chains 4 --nodes 8 --conditional-nodes 4
echo "ipmcmc.sbatch: finished with the samples of a single process"

mkdir "more data"
cp "nine primates.nuc" "more data"
printf '%s\n' "nine primates.nuc" "more data/nine primates.nuc" >"my list"
job=$(submit --array=1-2 "$checkout/jobs/array.sbatch" "my list" "all runs" "${quick[@]}")
completed "$job"
for task in 1 2; do same_as_alone "all runs/$task-nine primates.nuc"; done
echo "array.sbatch: both tasks finished with the samples of a single process"
