#!/bin/bash
# Installs the committed hpcphylo in three ways, each into a new environment outside the checkout,
# and runs an analysis with each:
#   tools/checks/install.sh [ALIGNMENT [wheel|git|plain ...]]
# wheel: a wheel built from the sdist, and git: a git URL, both with the mpich extra, on 2 ranks.
# plain: `pip install .`, on one process, with no MPI library to be found.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
alignment=$(realpath "${1:-$checkout/examples/mtprim9.nuc}")
ways=("${@:2}")
[ ${#ways[@]} -gt 0 ] || ways=(wheel git plain)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
git clone --quiet "$checkout" clone
export PIP_QUIET=1 PIP_DISABLE_PIP_VERSION_CHECK=1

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
    plain)
      (cd clone && ../plain/bin/pip install .)
      launch=(env MPI4PY_LIBMPI="$scratch/no-such-library")
      ;;
    *) echo "unknown way: $way" >&2; exit 2 ;;
  esac
  "${launch[@]}" "$way/bin/hpcphylo" run "$alignment" -o "$way/out" --tree clock \
    --fix coalescent_rate=10 --sampler pg --proposal rdoup --base prior --particles 1000 \
    --iterations 200 --quiet >/dev/null
  for file in chain{1,2}.{log,trees} consensus.tre summary.json report.html checkpoint.h5; do
    [ -s "$way/out/$file" ] || { echo "$way: $file is missing" >&2; exit 1; }
  done
  echo "$way: ok"
done
