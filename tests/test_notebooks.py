from pathlib import Path

import jupytext
import pytest
from nbclient import NotebookClient

SOURCES = sorted((Path(__file__).resolve().parents[1] / "notebooks").glob("*.py"))


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.stem)
def test_each_notebook_matches_its_source(source):
    written, paired = (jupytext.read(file).cells for file in (source, source.with_suffix(".ipynb")))
    assert [cell.source for cell in written] == [cell.source for cell in paired], "run `make notebooks`"


@pytest.mark.slow
@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.stem)
def test_each_notebook_runs_and_draws(source, tmp_path):
    notebook = jupytext.read(source.with_suffix(".ipynb"))
    NotebookClient(notebook, timeout=1800, kernel_name="python3").execute(cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
