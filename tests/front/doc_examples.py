"""Runs the examples of one Markdown page in the working folder: ``doc_examples.py PAGE``.

Fenced `sh` and `python` blocks run in order. Shell variables and Python names carry over from block to block.
A block with ``title="NAME"`` is written to that file instead. Any other block, such as `console`, is only shown.
The address in GRIDCLEAR_URL takes the place of 127.0.0.1:8000.
"""

import os
import re
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

_BLOCK = re.compile(r"^( *)```(\w*)([^\n]*)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def blocks(page):
    """Each block's line number, language, file name and text."""
    text = Path(page).read_text(encoding="utf-8")
    for match in _BLOCK.finditer(text):
        title = re.search(r'title="([^"]+)"', match[3])
        yield text.count("\n", 0, match.start()) + 1, match[2], title and title[1], textwrap.dedent(match[4])


def has_examples(page):
    return any(language in ("sh", "python") and not title for _, language, title, _ in blocks(page))


def run_shell(code, variables):
    """Returns the variables that the block leaves."""
    with tempfile.NamedTemporaryFile() as state:
        script = f"set -aeuo pipefail\n{code}\nenv -0 > {state.name}"
        subprocess.run(["bash", "-c", script], env=variables, stdin=subprocess.DEVNULL, check=True)
        return dict(entry.split("=", 1) for entry in state.read().decode().split("\0")[:-1])


def run_page(page):
    address = os.environ["GRIDCLEAR_URL"].removeprefix("http://")
    variables, names = dict(os.environ), {"__name__": "__main__"}
    for line, language, title, text in blocks(page):
        code = re.sub(r"(127\.0\.0\.1|localhost):8000", address, text)
        print(f"--- {page}:{line}", flush=True)
        if title:
            Path(title).parent.mkdir(parents=True, exist_ok=True)
            Path(title).write_text(code, encoding="utf-8")
        elif language == "sh":
            variables = run_shell(code, variables)
        elif language == "python":
            exec(compile("\n" * line + code, page, "exec"), names)


if __name__ == "__main__":
    run_page(sys.argv[1])
