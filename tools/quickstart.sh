#!/bin/sh
# Sets hpcphylo up in .venv, if that is needed, and then does one thing:
#   tools/quickstart.sh example [OPTION...]   analyse 12 primates on 2 MPI ranks, into out/
#   tools/quickstart.sh test [OPTION...]      run the tests
#   tools/quickstart.sh dev                   add the linter, the type checker and Cython
# It needs Python 3.10 or later (set PYTHON to choose one) and a C compiler.
set -eu
cd "$(dirname "$0")/.."
task=${1:-}
case $task in
  example | test | dev) ;;
  *) sed -n '2,6s/^# //p' tools/quickstart.sh >&2; exit 2 ;;
esac
shift

[ -x .venv/bin/pip ] || "${PYTHON:-python3}" -m venv .venv
PATH=$PWD/.venv/bin:$PATH

# Edits to Python files take effect at once; only these call for a new build.
sources=$(find pyx setup.py pyproject.toml -type f | sort | xargs cat | cksum)
export PIP_DISABLE_PIP_VERSION_CHECK=1
if [ ! -x .venv/bin/hpcphylo ] || [ "$(cat .venv/built 2>/dev/null)" != "$sources" ]; then
  echo "Installing into .venv; compiling takes a few minutes." >&2
  rm -f .venv/built
  { PYTHONUNBUFFERED=1 pip install --verbose --editable ".[mpich]" 2>&1 && echo "$sources" >.venv/built; } |
    tee .venv/build.log | while read -r line; do
      case $line in
        Collecting\ * | *Cythonizing\ * | building\ \'*extension | Successfully\ installed*) echo "  $line" >&2 ;;
      esac
    done
  [ -e .venv/built ] || { tail -n 40 .venv/build.log >&2; exit 1; }
fi
# An editable install has no bytecode, and where none may be written each rank would compile it all.
python -m compileall -q hpcphylo
# By name, so that pip adds to what is installed and does not compile it again.
[ "$task" = example ] || pip install --quiet "hpcphylo[test,dev]"

case $task in
  example) exec mpiexec -n 2 hpcphylo run examples/primates.nex -o out --model HKY+G --outgroup Lemur_catta --force "$@" ;;
  test) exec pytest "$@" ;;
esac
