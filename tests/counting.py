"""Count what the ranks of some jobs really do: their system calls by strace, their work by cProfile.

    counting.py FOLDER JOBS

runs on every rank. JOBS is JSON: for each job's name, its config, inputs, output and overrides.
All jobs share one launch, since starting 128 ranks is what takes longest.
"""

import cProfile
import json
import os
import re
import sys
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from hpcalt.parallel.launcher import launched_rank, prepare_environment

_CALLS = "?open,openat,read,pread64,readv,preadv,write,pwrite64,writev,pwritev,mmap"
_OPENED = re.compile(r"open(?:at)?\(.*\) += \d+<(.*)>")
_MOVED = re.compile(r"p?(read|write)(?:64|v)?\(\d+<(.*?)>.*\) += (\d+)")
_MAPPED = re.compile(r"mmap\(\w+, (\d+), [^<]*<(.*?)>")


@dataclass
class FileUse:
    opens: int = 0
    bytes: Counter = field(default_factory=Counter)  # by "read" and "write"
    calls: Counter = field(default_factory=Counter)
    readers: set = field(default_factory=set)  # ranks

    def add(self, kind, size, rank):
        self.bytes[kind] += size
        self.calls[kind] += 1
        if kind == "read":
            self.readers.add(rank)


def file_uses(folder):
    """What all ranks together did with each file. A mapped file counts as read whole."""
    uses = defaultdict(FileUse)
    for trace in folder.glob("trace.*"):
        rank = int(trace.name.split(".")[1])
        with trace.open(errors="replace") as lines:
            for line in lines:
                if found := _MOVED.match(line):
                    uses[found[2]].add(found[1], int(found[3]), rank)
                elif found := _OPENED.match(line):
                    uses[found[1]].opens += 1
                elif found := _MAPPED.match(line):
                    uses[found[2]].add("read", int(found[1]), rank)
    return {Path(path): use for path, use in uses.items()}


def science_seconds(folder, job, package):
    """Each rank's processor time in one package of hpcalt/science, during one job."""
    return [json.loads(path.read_text())[job].get(package, 0) for path in folder.glob("cpu.*")]


def _run(config, inputs, output, overrides):
    from running import reprocess

    profile = cProfile.Profile(time.process_time, builtins=False)
    profile.runcall(reprocess, inputs, output, *overrides, config=config)
    seconds = Counter()
    for entry in profile.getstats():
        if found := re.search(r"/hpcalt/science/(\w+)/", getattr(entry.code, "co_filename", "")):
            seconds[found[1]] += entry.inlinetime
    return seconds


if __name__ == "__main__":
    folder, jobs, *traced = sys.argv[1:]
    rank = launched_rank()
    if not traced:
        options = ["--seccomp-bpf", "-ff", "-qq", "-y", "-s0", f"--trace={_CALLS}"]
        again = [sys.executable, *sys.argv, "traced"]
        os.execvp("strace", ["strace", *options, "-o", f"{folder}/trace.{rank}", *again])
    prepare_environment()
    used = {name: _run(*job) for name, job in json.loads(jobs).items()}
    Path(folder, f"cpu.{rank}").write_text(json.dumps(used))
