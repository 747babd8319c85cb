job = wiring.rule("archive")


rule archive:
    """Everything, with checksums, ready to deposit."""
    input:
        job.rerun_if_stale,
        everything=job.input("everything"),  # all that the rule `all` makes
    output:
        results("archive/postlens-results.tar"),
    log:
        results("logs/archive.log"),
    resources:
        mem_mb=800,
        runtime=5,
        slots=1,
    params:
        study=job.param("study"),  # with every default filled in
        folder=job.param("folder"),  # where its data and plug-ins are
    run:
        wiring.run(rule, wildcards, log)
