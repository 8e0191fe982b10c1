"""Run the benchmark's jobs one by one, and print each one's time, peak memory and accuracy, and the hardware."""

import contextlib
import importlib.metadata
import json
import platform
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import loky
import psutil
from omegaconf import DictConfig

from bigmacs.errors import InputError
from experiments.benchmark.jobs import JOBS
from experiments.saving import save_metrics

# Each pair is (slower or larger, faster or smaller).
_RATIOS = [
    ("dense_core_literal", "dense_core"),
    ("profile_gpytorch", "profile_markov"),
    ("dnea_default", "dnea"),
    *((f"scaling_{what}", "scaling_base") for what in ("depths", "cores", "span")),
]


def machine() -> str:
    """One line that describes this machine: processor, memory, system, and Python and torch versions."""
    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpuinfo.read_text("utf-8")) if cpuinfo.exists() else None
    return (
        f"{loky.cpu_count()} cores of {named[1] if named else platform.processor()}, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, {platform.system()}, Python {platform.python_version()}, "
        f"torch {importlib.metadata.version('torch')}"
    )


def measure(name: str, data: str | None) -> dict[str, Any]:
    """Run one job in a subprocess, and return its metrics, wall time and peak memory over all its processes."""
    command = [sys.executable, "-m", "experiments.benchmark.jobs", name, *([data] if data else [])]
    began, peak = time.perf_counter(), 0
    with subprocess.Popen(command, stdout=subprocess.PIPE) as job:
        parent = psutil.Process(job.pid)
        while job.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (parent, *parent.children(recursive=True))))
            time.sleep(0.1)
        output, _ = job.communicate()
    figures = json.loads(output) if job.returncode == 0 else {"failed": True}
    return {"seconds": time.perf_counter() - began, "gigabytes": peak / 1e9, **figures}


def _line(name: str, figures: dict[str, Any]) -> str:
    rest = {key: f"{value:.3g}" if isinstance(value, float) else value for key, value in figures.items()}
    accuracy = ", ".join(f"{key} {value}" for key, value in rest.items() if key not in ("seconds", "gigabytes"))
    return f"{name:<20} {figures['seconds']:8.2f} s {figures['gigabytes']:6.2f} GB  {accuracy}"


def run(config: DictConfig, out: Path) -> str:
    names = list(JOBS) if config.jobs is None else [config.jobs] if isinstance(config.jobs, str) else list(config.jobs)
    if unknown := [name for name in names if name not in JOBS]:
        raise InputError(f"There is no job {unknown[0]!r}. Choose from {', '.join(JOBS)}.")
    rows = {}
    for name in names:
        rows[name] = measure(name, config.data)
        print(_line(name, rows[name]), file=sys.stderr, flush=True)
    save_metrics({"machine": machine(), "timings": rows}, config, out)
    done = {name: row for name, row in rows.items() if "failed" not in row}
    ratios = [
        f"{more} / {less}: {done[more]['seconds'] / done[less]['seconds']:.1f} times the time, "
        f"{done[more]['gigabytes'] / done[less]['gigabytes']:.1f} times the memory"
        for more, less in _RATIOS
        if more in done and less in done
    ]
    summary = "\n".join([machine(), *(_line(name, row) for name, row in rows.items()), *ratios])
    if len(done) < len(rows):
        raise InputError(f"Some jobs failed.\n{summary}")
    return summary
