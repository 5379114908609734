"""The manual's recipe for a new expert, followed to the letter in a copy of the package."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[3]
USE = """
import sys
from streamcfsa import OnlineCFSA

values = [0.3]
while len(values) < 1005:
    values.append(3.9 * values[-1] * (1 - values[-1]))
online = OnlineCFSA.load(sys.argv[1]) if sys.argv[2:] else OnlineCFSA()
online.update_many(values[online.samples : 1000 if sys.argv[2:] else 100])
online.save(sys.argv[1])
online = OnlineCFSA.load(sys.argv[1])
print(online.experts.get("parabola", 0), abs(online.forecast(5)[:, 0] - values[1000:]).max())
"""


def test_one_file_and_one_row_give_an_expert_that_is_scored_and_saved(tmp_path):
    def use(*arguments):
        command = [sys.executable, "-c", USE, tmp_path / "saved", *arguments]
        return map(float, subprocess.check_output(command, cwd=tmp_path).split())

    use()
    recipe = (ROOT / "docs/architecture.md").read_text().partition("## Add an expert")[2]
    source, row = re.findall(r"^```\w+\n(.*?)^```", recipe, re.DOTALL | re.MULTILINE)[:2]
    experts = shutil.copytree(ROOT / "streamcfsa", tmp_path / "streamcfsa") / "online/experts"
    (experts / "parabola.py").write_text(source)
    seats = (experts / "seats.py").read_text().replace('    Seat("last"', row + '    Seat("last"')
    imported = "from streamcfsa.online.experts.parabola import Parabola\n"
    (experts / "seats.py").write_text(imported + seats)
    share, error = use("go on")
    assert share > 0.3 and error < 1e-6
