"""Markdown output."""

import importlib.metadata
import os
import platform
import re
import subprocess
from pathlib import Path


def table(title, headings, rows):
    """Print each row as it arrives."""
    print(f"\n### {title}\n\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def milliseconds(seconds):
    return f"{1e3 * seconds:.0f}" if seconds > 0.1 else f"{1e3 * seconds:.3g}"


def environment():
    cpus = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpus.read_text() if cpus.exists() else "")
    packages = ("contswarm", "numpy", "scipy", "numba", "llvmlite")
    versions = [f"{name} {importlib.metadata.version(name)}" for name in packages]
    return (
        f"{named[1] if named else platform.machine()}, {os.cpu_count()} cores, "
        f"{platform.system()}. Python {platform.python_version()}, {', '.join(versions)}; "
        f"AUTO-07p {_output('dpkg-query', '-W', '-f=${Version}', 'auto-07p')}, "
        f"gfortran {_output('gfortran', '-dumpfullversion')}."
    )


def _output(*command):
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return "(version unknown)"
