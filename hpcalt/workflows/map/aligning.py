"""Free the other missions of their bias and orbit error, where they meet the reference."""

import numpy as np

from hpcalt.records import Array
from hpcalt.science.mapping.alignment import LONGEST_LAG_DAYS, Alignment, meeting_sums, meetings
from hpcalt.science.mapping.variability import Variability
from hpcalt.store.digests import digest
from hpcalt.workflows.map.sources import Sources
from hpcalt.workflows.map.work_files import (
    BLOCK_DAYS,
    Bins,
    Content,
    joined,
    make_files,
    read_table,
    work_path,
)

_MEETINGS, _ALIGNED = "crossovers", "aligning"


def align(
    bins: Bins, sources: Sources, variability: Variability
) -> tuple[Bins, dict[int, Alignment]]:
    """The corrected heights, and what was found of each source that meets the reference enough."""
    folder = bins.folder
    tied = list(filter(sources.on_reference_level, sources.used))
    others = [k for k in sources.used if k not in tied]
    if not others:
        return bins, {}
    stage_digest = digest(bins.digest, tied)
    digests = {block: stage_digest for block, count in bins.counts.items() if count}

    def meet(block: int) -> Content:
        days = block * BLOCK_DAYS - LONGEST_LAG_DAYS, (block + 1) * BLOCK_DAYS + LONGEST_LAG_DAYS
        own, reference = bins.block(block), bins.during(*days)
        reference = reference[np.isin(reference["mission"], tied)]
        found = [meetings(own[own["mission"] == k], reference, variability) for k in others]
        return {"sums": [meeting_sums(part).tolist() for part in found]}, {
            "meetings": joined(found)
        }

    sums = np.sum(
        [about["sums"] for about in make_files(folder, _MEETINGS, digests, meet).values()], axis=0
    )
    alignments = {
        k: found for k, own in zip(others, sums, strict=True) if (found := Alignment.of(own))
    }
    if not alignments:
        return bins, {}

    def correct(block: int) -> Content:
        own: Array = bins.block(block).copy()
        met = read_table(work_path(folder, _MEETINGS, block), "meetings")
        for k, alignment in alignments.items():
            rows = own["mission"] == k
            own["height_m"][rows] -= alignment.correction_m(own[rows], met[met["mission"] == k])
        return {}, {"bins": own}

    make_files(folder, _ALIGNED, digests, correct)
    return Bins(folder, _ALIGNED, bins.counts, stage_digest), alignments
