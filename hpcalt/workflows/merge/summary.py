"""The summary.json of a merged run: that of an ordinary run, and how the missions were joined."""

import re
from collections import defaultdict
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from hpcalt.parallel.team import Team
from hpcalt.records import Array
from hpcalt.tables.missions import built_in_tables
from hpcalt.workflows.merge.layout import Joint
from hpcalt.workflows.merge.plan import Member, Plan
from hpcalt.workflows.offsets.height_differences import poseidon_from_crossovers, poseidon_rows
from hpcalt.workflows.offsets.run import PLUS_MINUS, in_cm, with_error

_SIGNIFICANT = 2.0  # standard errors
_LISTS = ("skipped_files", "off_track", "superseded_files", "other_mission_files", "ignored_files")


def of_member(member: Member, bias_m: float, joint: Joint | None, table: str) -> dict[str, Any]:
    """One entry of `merge`."""
    own = member.run.cycles[[member.rows[0], member.rows[-1]]].tolist()
    return {
        "name": member.name,
        "run": str(member.run.folder),
        "table": table,
        "cycles": member.taken[[0, -1]].tolist(),
        "mission_cycles": own,
        **(_of_joint(joint) if joint else {}),
        "total_bias_cm": round(100 * bias_m, 4),
    }


def _of_joint(joint: Joint) -> dict[str, Any]:
    bias = joint.bias
    exact = {"value_cm": round(100 * bias.removed_m, 4), "error_cm": None}
    estimate = in_cm(bias.estimate) if bias.estimate else None
    stated = bias.method == "stated"
    entry = {
        "against": joint.against,
        "tandem_cycles": joint.tandem_cycles,
        "method": bias.method,
        "bias": exact if stated else estimate or exact,
        "estimated_bias": estimate if stated else None,
        "surfaces": joint.surfaces,
        "mean_from": joint.mean_from,
        "warnings": joint.warnings,
    }
    return {key: value for key, value in entry.items() if value is not None}


def log_member(team: Team, entry: dict[str, Any]) -> None:
    """Say what is taken from a mission and how it was joined."""
    line = "merge: {} gives cycles {} to {}".format(entry["name"], *entry["cycles"])
    if entry["cycles"] != entry["mission_cycles"]:
        line += " (its own {} to {})".format(*entry["mission_cycles"])
    if "bias" in entry:
        bias = with_error(entry["bias"]).removesuffix(" ± ?")
        meaning = f"; ± is {PLUS_MINUS}" * ("±" in bias)
        line += f"; {bias} cm from {entry['against']} ({entry['method']}{meaning})"
    team.info(line)


def of_crossovers(by_cycle: dict[str, Array]) -> dict[str, Any]:
    """From the statistics of each cycle in orbit_error.nc."""
    used = by_cycle["used"].astype(np.float64)
    figures: dict[str, Any] = {"count": int(by_cycle["count"].sum()), "used": int(used.sum())}
    for name in ("mean_before", "rms_before", "rms_after", "rms_left_out"):
        power = 2 if name.startswith("rms") else 1
        total = np.nansum(used * by_cycle[name].astype(np.float64) ** power)
        mean_m = (total / used.sum()) ** (1 / power) if used.any() else None
        figures[f"{name}_cm"] = None if mean_m is None else round(100 * float(mean_m), 4)
    return figures


def of_runs(plan: Plan, summaries: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """What the members' own summaries, by name, say of the cycles that are taken from them."""
    taken = np.concatenate([member.taken for member in plan.chain])
    joined: dict[str, Any] = {
        "mission": plan.mission,
        "title": _title(plan, summaries),
        "simulated": any(summary.get("simulated", False) for summary in summaries.values()),
        "track": plan.chain[0].run.track_name,
        "cycles": {"first": int(taken[0]), "last": int(taken[-1]), "count": len(taken)},
        "warnings": [f"{name}: {w}" for name, s in summaries.items() for w in s["warnings"]],
        "files": sum(summary["files"] for summary in summaries.values()),
        "baselines": [],
        "bad_passes": [],
        "corrections_not_applied": {},
    }
    for key in (*_LISTS, "recipes", "offsets_cm"):
        joined[key] = [item for summary in summaries.values() for item in summary[key]]
    for summary in summaries.values():
        joined["corrections_not_applied"] |= summary["corrections_not_applied"]
    for member in plan.chain:
        summary, (first, last) = summaries[member.name], member.taken[[0, -1]].tolist()
        for item in summary["baselines"]:
            begins, ends = member.renumbered(
                np.array([item["first_cycle"], item["last_cycle"]])
            ).tolist()
            if begins <= last and ends >= first:
                span = {"first_cycle": max(begins, first), "last_cycle": min(ends, last)}
                joined["baselines"].append(item | span)
        for item in summary["bad_passes"]:
            if first <= (cycle := int(member.renumbered(np.array(item["cycle"])))) <= last:
                joined["bad_passes"].append(item | {"cycle": cycle})
        if member.numbers[-1] > taken[-1] + 1:
            joined["warnings"].append(
                f"{member.name} goes on to cycle {member.numbers[-1]}, but the record ends with "
                f"{plan.chain[-1].name} at {taken[-1]}"
            )
    joined["baselines"] = _coalesced(joined["baselines"])
    joined["warnings"] += _baseline_changes(plan, summaries) + _differing_corrections(plan)
    return joined


def _title(plan: Plan, summaries: dict[str, dict[str, Any]]) -> str:
    """Such as "Jason-3 and SARAL"."""
    titles = []
    for member in (*plan.chain, *plan.others):
        own = summaries[member.name]["settings"].get("missions", {})
        for name in member.run.member_names:
            key = name if name in own else re.sub(r"_\d+$", "", name)
            known = built_in_tables().missions.get(key)
            titles.append(own[key]["title"] if key in own else known.title if known else key)
    *first, last = dict.fromkeys(titles)
    return f"{', '.join(first)} and {last}" if first else last


def _coalesced(baselines: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A baseline that goes on from one member into the next is one."""
    groups = (list(group) for _, group in groupby(baselines, key=lambda item: item["product"]))
    return [group[0] | {"last_cycle": group[-1]["last_cycle"]} for group in groups]


def _baseline_changes(plan: Plan, summaries: dict[str, dict[str, Any]]) -> list[str]:
    """Those between pieces of one mission, of which neither piece can have warned."""
    warnings, members = [], (*plan.chain, *plan.others)
    for mission in dict.fromkeys(member.run.mission for member in members):
        pieces = [m for m in members if m.run.mission == mission and summaries[m.name]["baselines"]]
        for before, after in pairwise(sorted(pieces, key=lambda m: m.run.node_time_s[0])):
            old, new = (
                summaries[before.name]["baselines"][-1],
                summaries[after.name]["baselines"][0],
            )
            if old["product"] != new["product"]:
                warnings.append(
                    "the processing baseline changes, which can put a step into sea level: "
                    f"{old['product']} in {before.name} to its cycle {old['last_cycle']}; "
                    f"{new['product']} in {after.name} from its cycle {new['first_cycle']}"
                )
    return warnings


def of_poseidon(
    plan: Plan, summaries: dict[str, dict[str, Any]], min_depth_m: float
) -> tuple[dict[str, float], list[str]]:
    """The bias of Poseidon that the members removed and left, and warnings of one that stays."""
    warnings = []
    figures: dict[str, list[float]] = defaultdict(list)
    for member in plan.chain:
        own = summaries[member.name]
        found = {k: v for k, v in own["crossovers"].items() if "poseidon" in k and v is not None}
        rows = [row for row in poseidon_rows(member.run) if row in member.rows] if found else []
        for key, value in found.items() if rows else ():
            figures[key] += [value] * len(rows)
        warned = any("Poseidon" in warning for warning in own["warnings"])
        left = (
            None if warned or not rows else poseidon_from_crossovers(member.run, rows, min_depth_m)
        )
        if left and abs(left.values_m[0]) > _SIGNIFICANT * left.errors_m[0]:
            warnings.append(
                f"{member.name}: Poseidon stays {with_error(in_cm(left))} cm from TOPEX (± is "
                f'{PLUS_MINUS}); reprocess that run with crossovers.poseidon_bias = "remove"'
            )
    return {key: round(float(np.mean(values)), 4) for key, values in figures.items()}, warnings


def _differing_corrections(plan: Plan) -> list[str]:
    off = {
        member.name: sorted(member.run.setting("corrections", "off", []))
        for member in (*plan.chain, *plan.others)
    }
    if len(set(map(tuple, off.values()))) == 1:
        return []
    lists = "; ".join(f"{name}: {', '.join(terms) or 'none'}" for name, terms in off.items())
    return [f"the runs differ in corrections.off ({lists}), so their heights are not alike"]
