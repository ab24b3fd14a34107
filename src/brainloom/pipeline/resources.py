"""What rules ask for, and what this machine has."""

import glob
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from brainloom.config.base import GlobalSettings

Resource = Callable[..., int]


def _size_mb(files: Iterable[str]) -> float:
    return sum(os.path.getsize(file) for file in files if os.path.isfile(file)) / 2**20


def memory_for(base: float = 400, inputs: float = 0) -> Resource:
    """`mem_mb`: a base plus a multiple of the inputs' size, doubled on each retry."""
    return lambda wildcards, input, attempt: int(
        (base + (inputs and inputs * _size_mb(input))) * 2 ** (attempt - 1)
    )


def time_for(minutes: float = 10, per_gb: float = 0) -> Resource:
    """`runtime`: minutes, plus more per gigabyte of input, doubled on each retry."""
    return lambda wildcards, input, attempt: int(
        (minutes + (per_gb and per_gb * _size_mb(input) / 1024)) * 2 ** (attempt - 1)
    )


def gpus_for(workflow: Any, settings: GlobalSettings) -> Resource:
    """`gpu`, for a rule that can use one. With `device: auto`, only where a cluster offers it."""
    offered = bool(settings.cluster.gpu_partition or settings.cluster.gpu_model)

    def count(wildcards: Any) -> int:
        if settings.device == "auto":
            return int(offered or not workflow.non_local_exec)
        return int(settings.device == "cuda")

    return count


def brief_gpus_for(settings: GlobalSettings) -> int:
    """`gpu`, for a rule that would leave one idle for most of its time."""
    return int(settings.device == "cuda")


def apply_cluster_settings(rules: Iterable[Any], settings: GlobalSettings) -> None:
    """Give each rule its account, partition and GPU model, unless a profile already has."""
    cluster = settings.cluster
    for rule in rules:
        on_gpu = "gpu" in set(rule.resources) and settings.device != "cpu"
        on_gpu = on_gpu and (rule.resources["gpu"].is_evaluable() or rule.resources["gpu"].value)
        wanted = {
            "slurm_account": cluster.account,
            "slurm_partition": (on_gpu and cluster.gpu_partition) or cluster.partition,
            "gpu_model": on_gpu and cluster.gpu_model,
        }
        for name, value in wanted.items():
            if value and name not in set(rule.resources):
                rule.resources[name] = value


def machine_limits() -> list[str]:
    """This machine's memory and GPU, as Snakemake's `--resources` takes them."""
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        limit = Path("/sys/fs/cgroup", name)
        if os.access(limit, os.R_OK) and (text := limit.read_text().strip()).isdigit():
            sizes.append(int(text))
    if os.environ.get("SLURM_MEM_PER_NODE", "").isdigit():
        sizes.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20)
    has_gpu = glob.glob("/dev/nvidia[0-9]*") and os.environ.get("CUDA_VISIBLE_DEVICES") != ""
    # Without a GPU those rules run on the CPU, and need not take turns.
    return [f"mem_mb={int(0.9 * min(sizes) / 2**20)}", f"gpu={1 if has_gpu else 1000}"]
