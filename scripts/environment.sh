# shellcheck shell=bash
# Sourced by the scripts beside it. `use_environment EXTRA` makes .venv ready and puts it on PATH.

use_environment() {
    local stamp=".venv/installed-$1"
    cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit
    if ! cmp -s pyproject.toml "$stamp"; then
        if ! "${PYTHON:-python3}" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
            echo "gaitbelt needs Python 3.11 or later: set PYTHON to one" >&2
            exit 2
        fi
        echo "Installing into .venv (once)" >&2
        "${PYTHON:-python3}" -m venv .venv
        .venv/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[$1]"
        cp pyproject.toml "$stamp"
    fi
    PATH="$PWD/.venv/bin:$PATH"
}
