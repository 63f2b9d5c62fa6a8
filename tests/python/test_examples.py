"""Each Python example runs as it stands, from any folder, and without a warning of ours."""

import subprocess
import sys

import pytest

# A text that it prints, and how often.
EXAMPLES = {
    "rolling_plan": (": converged in", 4),
    "feeder_voltages": ("within the limits", 3),
    "pandapower_cigre": (": converged in", 2),
    "mosaik_world": (" imports ", 24),
    "helics_federation": (": converged in", 12),
    "helics_voltages": ("within the limits", 6),
    "opendss_feeder": ("2016-01-11 ", 24),
    "storage_sweep": ("None", 6),
}


def test_no_example_is_left_out(root):
    assert {path.stem for path in (root / "examples/python").glob("*.py")} == {*EXAMPLES, "profiles"}


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(binary, root, tmp_path, name):
    command = [sys.executable, root / f"examples/python/{name}.py"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=500)
    assert result.returncode == 0, result.stderr
    assert "GridnashWarning" not in result.stderr
    text, count = EXAMPLES[name]
    assert result.stdout.count(text) == count, result.stdout
