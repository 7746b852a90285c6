"""The Python in the README and the manual. The tutorials are run by the build of the site."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.ipynb"))


def run(page):
    """Run a page's Python blocks in order, and give the names that they leave."""
    text = (ROOT / page).read_text(encoding="utf-8")
    names = {}
    for block in re.finditer(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        # Padded, so that a traceback gives the line of the page.
        source = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        exec(compile(source, str(ROOT / page), "exec"), names)
    return names


def test_the_readme_completes_a_real_seal(real_file, figures):
    for seal in ("ct84-744-12_prof.nc", "ct64-M001-09_prof.nc"):
        real_file(seal)
    out = run("README.md")["out"]
    assert np.isfinite(out.temperature.isel(profile=out.status != 3)).all()


def test_beyond_the_ocean():
    names = run("docs/beyond.md")
    assert names["flood"].stage.dims == ("gauge", "time")
    assert np.isfinite(names["flood"].stage).all()
    oxygen = names["dives"].oxygen
    assert (names["predicted"].oxygen - oxygen).std() < 0.3 * oxygen.std()
    assert names["out"].oxygen.dropna("depth", how="all").depth[[0, -1]].values.tolist() == [
        20,
        200,
    ]


@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
def test_tutorials_are_stored_without_outputs(path):
    """Outputs would put data derived from the sample files into the repository."""
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
