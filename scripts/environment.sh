# Sourced by the other scripts. `use_environment EXTRAS` makes .venv hold the project and those
# extras, installing only when the pins have changed, and puts it on PATH.

cd "$(dirname "${BASH_SOURCE[0]}")/.."

find_python() {
    for candidate in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11 python}; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "riskagg needs Python 3.11 or later. Install it, or set PYTHON to its path." >&2
    return 1
}

use_environment() {
    local extras="${1:-}" python wanted
    local stamp=".venv/installed-${extras}"
    if ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
        python="$(find_python)"
        "$python" -m venv --clear .venv
    fi
    # The folder is part of the stamp, since an editable install does not survive a move.
    wanted="$( (pwd -P && cat pyproject.toml constraints.txt) | cksum)"
    if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
        echo "Installing into .venv, which takes a minute or two the first time." >&2
        .venv/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
            --constraint constraints.txt --editable ".${extras:+[$extras]}" >&2
        # The client generator caps httpx and typer below our pins, and works with them.
        [ "$extras" != test ] || .venv/bin/python -m pip install --quiet --no-compile --no-deps \
            --disable-pip-version-check --constraint constraints.txt openapi-python-client >&2
        echo "$wanted" >"$stamp"
    fi
    # Only what is imported gets compiled, and it must be kept: the tests start many processes.
    unset PYTHONDONTWRITEBYTECODE
    export PATH="$PWD/.venv/bin:$PATH"
}
