"""One target's rows of every table."""

import math
from collections.abc import Iterator

import numpy as np

from postlens.diagnostics import modes, verdict
from postlens.diagnostics.hallucination import KINDS
from postlens.diagnostics.judge import Outcome
from postlens.diagnostics.sample_size import TRUSTED_ESS, distrust
from postlens.files.record import Record
from postlens.files.tables import Row
from postlens.model.law import nearest, total_variation
from postlens.model.operators import Affine
from postlens.study.build import blur_warning, scale_warning
from postlens.study.examiner import Examiner
from postlens.study.experiment import Experiment
from postlens.study.job import Job, Store

LATE = 0.25  # in TV over the control's, at the last time
LISTED = 1e-3  # a mode is listed when the truth or the sampler has this much on it


def run(job: Job, store: Store) -> None:
    reference = store.load(job.needs["reference"])
    examiner = Examiner(Experiment(job.spec, job.folder), reference)
    control = store.load(job.needs["control"]) if "control" in job.needs else None
    target = job.spec["names"] | _about_the_target(examiner, reference)
    tables: dict[str, list[Row]] = {path.rsplit("/", 1)[1].removesuffix(".csv"): [] for path in job.outputs}
    tables["targets"].append(target)
    for column in job.spec["columns"]:
        names, key = job.spec["names"] | {"method": column["method"], "N": column["N"]}, column["key"]
        if key not in job.needs:
            if column["verdict"] == "failed" or column["note"] != "affine only":
                tables["failures"].append(names | column)
            continue
        record = store.load(job.needs[key])
        found = _method_rows(examiner, record, control)
        (summary,) = found["failures"]
        if f"steps/{key}" in job.needs:
            found["steps"] = list(_step_rows(examiner, store.load(job.needs[f"steps/{key}"]), summary))
        if f"twin/{key}" in job.needs:
            twin = store.load(job.needs[f"twin/{key}"])
            found["learning"] = [summary | {"of": job.spec["of"]} | _learning(examiner, record, twin)]
        summary |= {name: target[name] for name in ("reference_ess", "tv_predicted")}
        summary["trusted"] &= target["trusted"]
        summary["note"] = "; ".join(filter(None, [target["note"], *summary["note"]]))
        for table, rows in found.items():
            tables[table] += [names | row for row in rows]
    for table, rows in tables.items():
        store.save_table(job, table, rows)


def _about_the_target(examiner: Examiner, reference: Record) -> Row:
    experiment, at = examiner.experiment, nearest(reference["t"], examiner.readout)
    problem, ess = experiment.problem, float(reference.attrs.get("ess", math.inf))
    off_grid = examiner.truth.mass[..., [0, -1]].sum(-1).max()
    blur = math.sqrt(1 - experiment.schedule.alpha_bar(examiner.readout))
    doubts = [
        distrust(ess),
        blur_warning(problem.prior, experiment.schedule, examiner.readout),
        f"{off_grid:.0%} of the truth is off the grid, where TV is blind: widen the extent" * bool(off_grid > 0.01),
    ]
    notes = [
        scale_warning(problem.prior, experiment.schedule, float(experiment.times[-1])),
        "the cells are wider than the noise at the readout time: raise n_x" * (experiment.cells.width > 2 * blur),
    ]
    row = {
        "dimension": problem.prior.dimension,
        "affine": isinstance(problem.operator, Affine),
        "prior_kind": experiment.spec["prior"]["kind"],
        "reference": reference.attrs["reference"],
        "reference_ess": ess if ess < math.inf else None,
        "tv_predicted": reference["tv_predicted"][..., at].max() if "tv_predicted" in reference else None,
        "trusted": not any(doubts),
        "note": "; ".join(filter(None, doubts + notes)),
    }
    if examiner.on_a_line:
        judge = examiner.cell_judge(examiner.readout)
        for name, mass in {"prior_modes": judge.prior[1:-1], "modes": judge.truth[1:-1]}.items():
            row[name] = int((np.bincount(modes.basins(mass), mass) >= modes.LEAST_MODE).sum())
    return row


def _method_rows(examiner: Examiner, record: Record, control: Record | None) -> dict[str, list[Row]]:
    curves, ending = examiner.curves(record), examiner.ending(record)
    judged_t = record.attrs.get("judged_t", examiner.readout)
    follows = bool(record.attrs.get("follows_posterior", True))
    onset_t, recovers, strays_late = math.nan, None, False
    stops_early = bool(judged_t > (1 + verdict.NEAR) * examiner.readout)
    too_coarse = bool(control and "evaluations" in record.attrs and examiner.is_wrong(control))
    if follows and control:
        excess = examiner.excess(record, control)
        (onset_t, recovers), strays_late = verdict.onset(curves.t, excess, judged_t), bool(excess[0] > LATE)
    findings, outcome = ending.findings(), ending.outcome
    ess = record["ess"].min() if "ess" in record else record.attrs.get("ess")
    thin = curves.thin_mass[(curves.t >= judged_t) & ~np.isnan(curves.thin_mass)]
    summary = {
        "verdict": verdict.verdict(findings, recovers, ending.count),
        "findings": "; ".join(findings),
        "tv": ending.tv,
        "tv_floor": record.attrs.get("judged_floor", 0.0),
        "hallucinated_mass": outcome.hallucinated.sum(),
        **{f"hallucinated_{kind}": mass for kind, mass in zip(KINDS, outcome.hallucinated, strict=True)},
        "missed_mass": ending.missed_mass,
        "weight_error": ending.weight_error,
        "mean_error": ending.mean_error,
        "spread_ratio": ending.spread_ratio,
        "thin_mass": thin.max() if len(thin) else None,
        "diverged_mass": ending.diverged,
        "stop_sensitivity": verdict.stop_sensitivity(curves.t, curves.tv, judged_t) if follows else None,
        "onset_t": onset_t,
        "recovers": recovers,
        "judged_t": judged_t,
        "zeta": record.attrs.get("zeta"),
        "sliced_w1": record.attrs.get("judged_w1"),
        "sliced_w1_floor": record.attrs.get("judged_w1_floor"),
        "trusted": not (stops_early or too_coarse),
        "evaluations": record.attrs.get("evaluations"),
        "ess": ess,
        "note": [
            "the exact control fails too, so the steps (raise n_t) or the prior's score are at fault" * too_coarse,
            f"it stops at t = {judged_t:.2g}, before the readout time, so its end is not judged" * stops_early,
            "it leaves the truth after the readout time: see tv.csv" * (strays_late and not findings),
            "judged at its end alone: its other states are not meant to follow p(x_t | y)" * (not follows),
            f"its effective sample size is as low as {ess:.3g}" if ess and ess < TRUSTED_ESS else "",
        ],
    }
    rows = {
        "failures": [summary],
        "tv": [
            dict(zip(curves._fields, values, strict=True), follows_posterior=follows)
            for values in np.array(curves).T.tolist()
        ],
        "modes": list(_mode_rows(outcome)),
        "zeta": list(_zeta_rows(examiner, record, summary)),
    }
    if not examiner.on_a_line:
        tv, floors, _ = examiner.distances(record)
        rows["projections"] = [
            {"projection": name, "t": t, "tv": tv[i, j], "tv_floor": floors[i, j]}
            for i, name in enumerate(record["projection_name"])
            for j, t in enumerate(curves.t)
        ]
    if "sliced_w1" in record:
        columns = zip(record["checkpoint"], record["sliced_w1"], record["sliced_w1_floor"], strict=True)
        rows["wasserstein"] = [
            {"t": t, "sliced_w1": w1, "sliced_w1_floor": least, "follows_posterior": follows}
            for t, w1, least in columns
        ]
    return rows


def _mode_rows(outcome: Outcome) -> Iterator[Row]:
    for name, truth, found, invented in zip(outcome.names, outcome.truth, outcome.found, outcome.invented, strict=True):
        if max(truth, found + invented) >= LISTED:
            yield {"mode": name, "true_weight": truth, "weight": found + invented, "hallucinated": invented}


def _losses(examiner: Examiner, mass: np.ndarray, count: float = math.inf) -> Row:
    outcome = examiner.cell_judge(examiner.readout)(mass)
    missed = modes.missed_mass(outcome.truth, outcome.found, count)
    return {"hallucinated_mass": outcome.hallucinated.sum(), "missed_mass": missed}


def _zeta_rows(examiner: Examiner, record: Record, summary: Row) -> Iterator[Row]:
    if "zeta" not in record and "zeta" in record.attrs:  # pinned
        yield summary | {"chosen": True}
    for i, zeta in enumerate(record["zeta"] if "zeta" in record else []):
        row = {"zeta": zeta, "tv": record["sweep_tv"][i], "chosen": bool(zeta == record.attrs["zeta"])}
        row["tv_floor"] = record["sweep_floor"][i] if "sweep_floor" in record else 0.0
        yield row | (
            _losses(examiner, record["sweep_mass"][i], summary["ess"] or math.inf) if "sweep_mass" in record else {}
        )


def _step_rows(examiner: Examiner, steps: Record, summary: Row) -> Iterator[Row]:
    """Also splits the summary's error into the approximation's and the integrator's."""
    masses, converged = steps["step_mass"], bool(steps.attrs["converged"])
    tv = total_variation(masses, examiner.cell_judge(examiner.readout).truth)
    moved = total_variation(masses[0], masses[-1])
    summary |= {"tv_converged": tv[-1], "integrator_tv": moved, "step_size_artefact": bool(moved > verdict.WRONG)}
    if not converged:
        summary["note"].append(f"it has not converged at {steps['substeps'][-1]} sub-steps")
    for i, substeps in enumerate(steps["substeps"]):
        change = total_variation(masses[i], masses[i - 1]) if i else None
        row = {"substeps": substeps, "tv": tv[i], "change": change, "converged": converged and i == len(tv) - 1}
        yield row | _losses(examiner, masses[i])


def _learning(examiner: Examiner, record: Record, twin: Record) -> Row:
    """A law under a learned prior, against the same method's under the true one."""
    ending = examiner.ending(twin)
    row = {
        "tv_true_prior": ending.tv,
        "hallucinated_true_prior": ending.outcome.hallucinated.sum(),
    }
    if "tv_floor" not in record:  # between two sets of particles, it would be mostly noise
        at = nearest(record["t"], examiner.readout)
        row["learning_tv"] = total_variation(record.law.mass[0, at], twin.law.mass[0, at])
    if "prior_score_error" in record:
        before = record["t"] >= examiner.readout
        mass, thin = record.law.mass[0, before, 1:-1], examiner.thin_at(record["t"])[before, 1:-1]
        weighted = record["prior_score_error"][before].astype(float) * record.cells.width
        # β weights each time by what a score's error costs there: this is Girsanov's integrand.
        beta = examiner.experiment.schedule.beta(record["t"][before])[:, None]
        squared, mass = beta * weighted**2 / np.maximum(mass, 1e-10), beta * mass
        row["prior_score_error"] = math.sqrt(squared.sum() / mass.sum())
        row["thin_share_of_mass"] = mass[thin].sum() / mass.sum()
        row["thin_share_of_error"] = squared[thin].sum() / squared.sum() if squared.any() else None
    return row
