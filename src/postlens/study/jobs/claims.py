"""The paper's claims, checked on the study's targets in one dimension."""

from postlens.diagnostics.claims import TARGET, Tables, check_claims
from postlens.files.tables import read_table
from postlens.study.job import Job, Store


def run(job: Job, store: Store) -> None:
    tables = {name: read_table(store.root / need.outputs[0]) for name, need in job.needs.items()}
    targets = tables.pop("targets")
    targets = targets.loc[targets.dimension == 1, [*TARGET, "affine", "prior_kind", "prior_modes", "modes"]]
    tables["failures"] = tables["failures"].dropna(subset="tv")
    for name in ("tv", "failures", "zeta"):
        tables[name] = tables[name].merge(targets.astype({"affine": bool}), on=TARGET)
    store.save_table(job, "claims", check_claims(Tables(**tables)))
