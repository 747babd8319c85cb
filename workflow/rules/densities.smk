rule densities:
    """Every law on the (t, x) grid."""
    input:
        wiring.outputs(*(job for job in plan.everything if job.outputs[0].startswith("densities/"))),


rule reference:
    """The true posterior."""
    output:
        wiring.path(f"densities/{TARGET}/reference.nc"),
    params:
        wiring.identity("reference"),
    shell:
        wiring.command("prior", "operator", "y")


rule fsr:
    """The finite-sample posterior of N prior draws."""
    output:
        wiring.path(f"densities/{TARGET}/fsr/N={{N}}.nc"),
    params:
        wiring.identity("fsr"),
    shell:
        wiring.command("prior", "operator", "y", "N")


rule sampler:
    """A sampler's law, on the grid or from particles."""
    input:
        wiring.inputs("sampler"),
    output:
        wiring.path(f"densities/{TARGET}/{{method}}.nc"),
    params:
        wiring.identity("sampler"),
    shell:
        wiring.command("prior", "operator", "y", "method")


rule steps:
    """A guided chain with ever more sub-steps."""
    input:
        wiring.inputs("steps"),
    output:
        wiring.path(f"steps/{TARGET}/{{method}}.nc"),
    params:
        wiring.identity("steps"),
    shell:
        wiring.command("prior", "operator", "y", "method")


rule fsr_convergence:
    """FSR's error against N."""
    output:
        wiring.path(f"convergence/{TARGET}.nc"),
    params:
        wiring.identity("fsr_convergence"),
    shell:
        wiring.command("prior", "operator", "y")


rule train:
    """The score network of a learned prior."""
    output:
        wiring.path("networks/{name}.nc"),
    params:
        wiring.identity("train"),
    shell:
        wiring.command("name")


rule benchmark_run:
    """One method on the mixture benchmark."""
    output:
        wiring.path("benchmark/d_x={d_x}/d_y={d_y}/steps={steps}/{method}.nc"),
    params:
        wiring.identity("benchmark_run"),
    shell:
        wiring.command("d_x", "d_y", "steps", "method")
