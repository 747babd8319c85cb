rule densities:
    """Every law on the (t, x) grid."""
    input:
        wiring.outputs(task for task in plan.everything if task.name.startswith("densities/")),


job = wiring.rule("reference")


rule reference:
    """The true posterior."""
    input:
        job.rerun_if_stale,
    output:
        results(f"densities/{TARGET}/reference.nc"),
    log:
        results(f"logs/reference/{TARGET}.log"),
    resources:
        mem_mb=job.memory(800),
        runtime=job.minutes(2),
        slots=1,
    params:
        target=job.param("target"),  # the prior, the operator and y, with the schedule and the grid
    run:
        wiring.run(rule, wildcards, log)


job = wiring.rule("fsr")


rule fsr:
    """The finite-sample posterior of N prior draws."""
    input:
        job.rerun_if_stale,
    output:
        results(f"densities/{TARGET}/fsr/N={{N}}.nc"),
    log:
        results(f"logs/fsr/{TARGET}/N={{N}}.log"),
    resources:
        mem_mb=job.memory(800),
        runtime=job.minutes(2),
        slots=1,
    params:
        target=job.param("target"),
        N=job.param("N"),
    run:
        wiring.run(rule, wildcards, log)


job = wiring.rule("sampler")


rule sampler:
    """A sampler's law, on the grid or from particles."""
    input:
        job.rerun_if_stale,
        network=job.input("network"),  # networks/{prior}.nc, if the prior is learned
    output:
        results(f"densities/{TARGET}/{{method}}.nc"),
    log:
        results(f"logs/sampler/{TARGET}/{{method}}.log"),
    resources:
        mem_mb=job.memory(1400),
        runtime=job.minutes(2),
        slots=1,
    params:
        target=job.param("target"),
        trial=job.param("trial"),  # the method, its solver and its seed
    run:
        wiring.run(rule, wildcards, log)


job = wiring.rule("steps")


rule steps:
    """A guided chain with ever more sub-steps."""
    input:
        job.rerun_if_stale,
        law=job.input("law"),  # the method's own density
        network=job.input("network"),  # networks/{prior}.nc, if the prior is learned
    output:
        results(f"steps/{TARGET}/{{method}}.nc"),
    log:
        results(f"logs/steps/{TARGET}/{{method}}.log"),
    resources:
        mem_mb=800,
        runtime=3,
        slots=1,
    params:
        ladder=job.param("ladder"),  # the numbers of sub-steps
    run:
        wiring.run(rule, wildcards, log)


job = wiring.rule("fsr_convergence")


rule fsr_convergence:
    """FSR's error against N."""
    input:
        job.rerun_if_stale,
    output:
        results(f"convergence/{TARGET}.nc"),
    log:
        results(f"logs/fsr_convergence/{TARGET}.log"),
    resources:
        mem_mb=800,
        runtime=2,
        slots=1,
    params:
        target=job.param("target"),
        sizes=job.param("sizes"),
        times=job.param("times"),
        repeats=job.param("repeats"),
    run:
        wiring.run(rule, wildcards, log)


job = wiring.rule("train")


rule train:
    """The score network of a learned prior."""
    input:
        job.rerun_if_stale,
    output:
        results("networks/{name}.nc"),
    log:
        results("logs/train/{name}.log"),
    resources:
        mem_mb=1400,
        runtime=10,
        slots=1,
    params:
        training=job.param("training"),  # the network, the true prior, the schedule and the seed
    run:
        wiring.run(rule, wildcards, log)


job = wiring.rule("benchmark_run")


rule benchmark_run:
    """One method on the mixture benchmark."""
    input:
        job.rerun_if_stale,
    output:
        results("benchmark/d_x={d_x}/d_y={d_y}/steps={steps}/{method}.nc"),
    log:
        results("logs/benchmark_run/d_x={d_x}/d_y={d_y}/steps={steps}/{method}.log"),
    resources:
        mem_mb=1800,
        runtime=120,
        slots=1,
    params:
        course=job.param("course"),  # the problems and the steps
        trial=job.param("trial"),  # the method, its solver and its seed
    run:
        wiring.run(rule, wildcards, log)
