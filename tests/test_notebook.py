"""What a notebook shows of a run, a table, a plot and a comparison."""

import pytest

from glorenz import run_study
from tests.results.pages import Page
from tests.support import NAMES, paced_study, small_config

_COMPARISON = f"""
import numpy as np, pandas as pd
pay = np.random.default_rng(1).lognormal(size=200)
frame = pd.DataFrame({{"pay": pay, "group": {NAMES[:2]!r} * 100}})
glorenz.compare(frame, value="pay", by="group")
"""


def test_a_run_says_when_it_has_finished(client, capsys):
    config = small_config(replications=10)
    for ending in "Ran 40 replications in ", "Nothing to compute":
        run_study(config, client=client, output="study.zarr")
        assert capsys.readouterr().err.splitlines()[-1].startswith(f"Finished. {ending}")


@pytest.mark.slow
def test_in_a_real_kernel():
    import nbformat
    from nbclient import NotebookClient

    class Watching(NotebookClient):
        """Keeps what each update of a display showed."""

        def process_message(self, message, cell, index):
            if message["msg_type"] == "update_display_data":
                updates.append(message["content"]["data"]["text/plain"])
            return super().process_message(message, cell, index)

    updates = []
    cells = [
        f"import glorenz\ncube = glorenz.run_study({paced_study(0.3)!r}, workers=1)",
        "glorenz.table(cube)",
        "glorenz.table(cube, format='latex')",
        "glorenz.plot(cube)",
        _COMPARISON,
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    Watching(notebook, timeout=300).execute()
    run, table, latex, figure, comparison = (cell.outputs[-1]["data"] for cell in notebook.cells)

    assert len({update for update in updates if "% done" in update}) > 1
    assert run["text/plain"].startswith("Finished. Ran 1,200 replications")
    assert "% done" not in str(notebook.cells[0].outputs)
    assert "table" in dict(Page(table["text/html"]).tags)
    assert "\\n" not in table["text/plain"]
    assert latex["text/plain"].startswith("\\begin{table}[htbp]\n")
    assert "image/png" in figure
    page = Page(comparison["text/html"])
    assert "table" in dict(page.tags)
    assert NAMES[0] in "".join(page.text)
