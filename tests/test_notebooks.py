"""Every notebook runs from top to bottom, in this interpreter and an empty folder."""

import json
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def executed(path, folder):
    # A kernel of our own: an installed "python3" may belong to another environment.
    home = folder / "kernels" / "this"
    home.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": command, "display_name": "this", "language": "python"}
    spec["env"] = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    spec["env"]["IPYTHONDIR"] = str(folder / "ipython")
    (home / "kernel.json").write_text(json.dumps(spec))
    specs = KernelSpecManager(kernel_dirs=[str(home.parent)])
    manager = AsyncKernelManager(kernel_name="this", kernel_spec_manager=specs)
    notebook = nbformat.read(path, as_version=4)
    resources = {"metadata": {"path": str(folder)}}
    client = NotebookClient(notebook, manager, timeout=600, resources=resources)
    return client.execute(cleanup_kc=True)


def test_there_are_notebooks():
    assert len(NOTEBOOKS) >= 4


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_stores_no_outputs_and_runs_without_warnings(path, tmp_path):
    stored = nbformat.read(path, as_version=4)
    nbformat.validate(stored)
    assert not any(cell.get("outputs") for cell in stored.cells)
    outputs = [item for cell in executed(path, tmp_path).cells for item in cell.get("outputs", [])]
    assert [item.text for item in outputs if "ContswarmWarning" in item.get("text", "")] == []
    assert any("image/png" in item.get("data", {}) for item in outputs)
