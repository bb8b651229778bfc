#!/usr/bin/env bash
# Builds a Linux wheel from the sdist with the first of the given Pythons, which must be 3.12, and
# audits it. Then each Python installs it with no compiler on the path, and runs the quickstart.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
cd "$work"

"$1" -m venv tools
tools/bin/pip install --quiet abi3audit auditwheel build patchelf
tools/bin/python -m build --outdir built "$root" >/dev/null
PATH="$work/tools/bin:$PATH" auditwheel repair --wheel-dir wheels built/*.whl
tools/bin/abi3audit --strict --summary wheels/*.whl

cp "$root/examples/quickstart.py" .
for python in "$@"; do
  rm -rf user
  "$python" -m venv user
  PATH="$work/user/bin" pip install --quiet --only-binary :all: wheels/*.whl
  PATH="$work/user/bin" python --version
  PATH="$work/user/bin" python quickstart.py
done
