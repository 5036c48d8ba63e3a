#!/usr/bin/env bash
# The lower bounds in pyproject.toml must be true: install each direct dependency at its bound, and use it.
# Arguments go to pytest in place of the selection below. Source .ci/postgresql.sh first to try psycopg too.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export NUMBA_CACHE_DIR=$scratch/numba

python3 -m venv "$scratch/uv"
"$scratch/uv/bin/pip" install -q uv
uv() { "$scratch/uv/bin/uv" "$@"; }
uv venv --python python3 "$scratch/env"
export VIRTUAL_ENV=$scratch/env

# What the dependencies need in their turn, and the tools of the tests, are the newest that fit.
uv pip install --resolution lowest-direct --only-binary :all: --requirements pyproject.toml --extra all
uv pip freeze | tee "$scratch/lowest.txt"
uv pip install --constraints "$scratch/lowest.txt" '.[test]'

"$VIRTUAL_ENV/bin/bladelife" --help > /dev/null
"$VIRTUAL_ENV/bin/bladelife" replay --help > /dev/null
selection=(
  -m 'not slow'
  tests/acquisition/test_{cases,files,more_formats,ni_grpc}.py tests/damage tests/dsp/test_counting.py
  tests/monitor/{serve,store,test_input_limits.py,test_rotor.py}
  tests/end_to_end/test_survey.py::test_the_page_draws_offline_and_names_stay_text
)
"$VIRTUAL_ENV/bin/pytest" -q "${@:-${selection[@]}}"
