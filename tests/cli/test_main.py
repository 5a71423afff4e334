import os
import subprocess
import sys


def test_a_closed_pipe_is_an_error_and_not_drift():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-c", "from rff_spectral_drift.cli import main; main(['plugins'])"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert done.returncode == 2
