"""Limits from control groups, laid out as Docker, Kubernetes and Slurm leave them."""

import os

import pytest

from anynoise_backends import container, get_backend
from anynoise_backends.cpu import threads

VERSION_1 = "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc\n0::/"
PERIOD = {"cpu/cpu.cfs_period_us": "100000"}


@pytest.fixture
def lay_out(tmp_path, monkeypatch):
    def write(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")

    monkeypatch.setattr(container, "_MOUNT", tmp_path)
    monkeypatch.setattr(container, "_MEMBERSHIP", tmp_path / "membership")
    for cached in (container.cpu_quota, container.memory_limit):
        monkeypatch.setattr(container, cached.__name__, cached.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.delenv("ANYNOISE_NUM_THREADS", raising=False)
    return write


@pytest.mark.parametrize(
    ("membership", "files", "wanted"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "12800000 100000"}, 64),
        ("0::/pods/job", {"pods/job/cpu.max": "max 100000", "pods/cpu.max": "400000 100000"}, 4),
        (VERSION_1, {"cpu/cpu.cfs_quota_us": "200000", **PERIOD}, 2),
        (VERSION_1, {"cpu/cpu.cfs_quota_us": "-1", **PERIOD}, 64),
        ("nonsense", {"cpu.max": "1 0"}, 64),
    ],
)
def test_threads_keep_to_the_quota_unless_told_otherwise(lay_out, monkeypatch, membership, files, wanted):
    lay_out(membership, files)
    assert threads.thread_count() == wanted
    monkeypatch.setenv("ANYNOISE_NUM_THREADS", "7")
    assert threads.thread_count() == 7


@pytest.mark.parametrize(
    ("membership", "file"), [("0::/job", "job/memory.max"), (VERSION_1, "memory/memory.limit_in_bytes")]
)
def test_outputs_keep_to_the_memory_limit(lay_out, membership, file):
    lay_out(membership, {file: "1000000"})
    assert get_backend().free_bytes() == 1_000_000
