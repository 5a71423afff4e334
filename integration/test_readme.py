"""The README's code blocks, run in order as a reader would. CI itself runs its `make` commands."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
BLOCKS = re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / "README.md").read_text(), re.S | re.M)


def test_every_block_runs(tmp_path):
    assert {language for language, _ in BLOCKS} == {"sh", "python"}
    script = "\n".join(code for language, code in BLOCKS if language == "python")
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert printed.splitlines() == re.findall(r"^print\(.*\)  # (.*)$", script, re.M)

    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for line in (line for kind, code in BLOCKS if kind == "sh" for line in code.splitlines()):
        words = shlex.split(line, comments=True)
        if words[0] == "make":
            subprocess.run(["make", "--dry-run", *words[1:]], cwd=ROOT, check=True)
        else:
            done = subprocess.run(words, cwd=tmp_path, env=env, capture_output=True, text=True)
            assert done.returncode == ("exits with 1" in line), done.stdout + done.stderr
