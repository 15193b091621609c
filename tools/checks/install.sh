#!/bin/bash
# Installs the committed hpcphylo in four ways, each into a new environment outside the checkout,
# and runs a protein, a partitioned and a dated analysis with each:
#   tools/checks/install.sh [wheel|git|zip|plain ...]
# wheel: a wheel built from the sdist, and git: a git URL, both with the mpich extra, on 2 ranks.
# zip: an archive as code hosts offer it, with the mpich extra, on 2 ranks.
# plain: `pip install .`, on one process, with no MPI library to be found.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
ways=("$@")
[ ${#ways[@]} -gt 0 ] || ways=(wheel git zip plain)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
git clone --quiet "$checkout" clone
export PIP_QUIET=1 PIP_DISABLE_PIP_VERSION_CHECK=1
for n in {1..8}; do echo "t$n,$((2000 + 3 * n))"; done >dates.csv

analyse() { # NAME, the options that simulate and run share, and after -- those of run alone
  local name=$way/$1 shared=()
  shift
  while [ "$1" != -- ]; do shared+=("$1") && shift; done
  "$way/bin/hpcphylo" simulate --taxa 8 --sites 600 --seed 1 -o "$name" "${shared[@]}" >/dev/null
  "${launch[@]}" "$way/bin/hpcphylo" run "$name.fasta" -o "$name" "${shared[@]}" "${@:2}" \
    --precision 0.02 --quiet >"$name.txt"
  grep -q ^Converged "$name.txt" || { cat "$name.txt" >&2; exit 1; }
  for file in chain{1,2}.{log,trees} consensus.tre summary.json report.html checkpoint.h5; do
    [ -s "$name/$file" ] || { echo "$name/$file is missing" >&2; exit 1; }
  done
  echo "$name: ok"
}

for way in "${ways[@]}"; do
  "${PYTHON:-python3}" -m venv "$way"
  launch=("$way/bin/mpiexec" -n 2)
  case $way in
    wheel)
      wheel/bin/pip install build
      wheel/bin/python -m build --outdir dist clone >build.log 2>&1 || { cat build.log; exit 1; }
      wheel/bin/pip install "$(echo dist/*.whl)[mpich]"
      ;;
    git) git/bin/pip install "hpcphylo[mpich] @ git+file://localhost$scratch/clone" ;;
    zip)
      git -C clone archive --prefix=hpcphylo/ -o ../source.zip HEAD
      zip/bin/pip install "./source.zip[mpich]"
      ;;
    plain)
      (cd clone && ../plain/bin/pip install .)
      launch=(env MPI4PY_LIBMPI="$scratch/no-such-library")
      ;;
    *) echo "unknown way: $way" >&2; exit 2 ;;
  esac
  analyse protein --model LG+G --
  analyse partitioned --model HKY+G -- --partitions codon
  analyse dated --dates dates.csv --fix clock_rate=0.002 --fix pop_size=5 --
  "$way/bin/hpcphylo" slurm "$way/dated.fasta" | grep -q '^#SBATCH'
done
