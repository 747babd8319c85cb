from postlens.study.plan import DIAGNOSIS_TABLES


rule tables:
    """Every table."""
    input:
        wiring.outputs(*map(plan.table, plan.tables)),


rule diagnosis:
    """One target's rows of every table."""
    input:
        wiring.inputs("diagnosis"),
    output:
        [wiring.path(f"diagnoses/{TARGET}/{table}.csv") for table in DIAGNOSIS_TABLES],
    params:
        wiring.identity("diagnosis"),
    shell:
        wiring.command("prior", "operator", "y")


rule table:
    """One table."""
    input:
        wiring.inputs("table"),
    output:
        wiring.path("tables/{name}.csv"),
    params:
        wiring.identity("table"),
    shell:
        wiring.command("name")
