"""The example notebook, run by a real kernel."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[1] / "examples" / "notebook.ipynb"


def test_the_example_runs_and_shows_what_its_text_says(tmp_path):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells), "Clear the outputs."
    NotebookClient(notebook, timeout=120, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in cells for output in cell.outputs]
    assert {output.output_type for output in outputs} == {"execute_result"}  # and no warning
    detector, quiet, broken, frame, report, storm = (output.data for output in outputs)
    assert detector["text/plain"].startswith("<RFFSpectralDrift: 5,000 reference rows")
    assert "No drift" in quiet["text/html"]
    for shown in (broken, frame, report):
        assert "missing 0% to 20%" in shown["text/html"]
    assert "In 'distance': median " in broken["text/html"]
    assert "<iframe" in report["text/html"]
    assert "In 'dep_delay'" in storm["text/html"]
    assert "usually" in storm["text/html"]
