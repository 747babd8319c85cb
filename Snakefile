# Runs a postlens study: by default the paper's, in config.yaml. docs/workflow.md lists the rules.

from postlens.study.workflow import Wiring

wiring = Wiring(config)
plan = wiring.plan

TARGET = "{prior}/{operator}/y={y}"


wildcard_constraints:
    prior="[^/]+",
    operator="[^/]+",
    y="[^/]+",
    method=r"(?!reference\.nc)[^/]+",
    name="[^/]+",
    N=r"\d+",


rule all:
    input:
        wiring.outputs(*plan.everything),


include: "workflow/rules/densities.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/archive.smk"


onstart:
    wiring.start()


onsuccess:
    wiring.finish()


onerror:
    wiring.finish()
