"""The worked paper runs in a notebook's kernel, and finds what its text says."""

from pathlib import Path

import nbclient
import nbformat
import pytest

PAPER = Path(__file__).parents[2] / "examples" / "worked_paper.ipynb"
CLAIMS = """
assert abs(fit.parameters["theta"] - 3) < 2 * fit.errors["theta"] < 1
assert np.allclose(study.baseline["tax"], data["tax"], atol=1e-7)
assert (minimum.table["own_rate_effect"] < 0).equals(minimum.table["treated"])
assert (minimum.table["others_rates_effect"] > 0).all()
gains = table.tables["scenarios"]
scores = gains["mean_welfare_change"] / gains["mean_welfare_change_error"]
assert abs(scores["40% minimum"]) < 2 and scores["One rate"] < -2 and scores["Planner"] > 2
"""


@pytest.mark.slow
def test_the_worked_paper(tmp_path):
    notebook = nbformat.read(PAPER, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS))
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", ())]
    assert any("image/png" in each.get("data", {}) for each in outputs)
    assert any(r"\label{tab:reforms}" in each.get("text", "") for each in outputs)
