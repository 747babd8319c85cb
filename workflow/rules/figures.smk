rule figures:
    """Every figure."""
    input:
        wiring.outputs(*map(plan.figure, plan.figures)),


# A rule for each figure, under the figure's own name.
for figure in plan.figures:
    pdf, png, *pages = wiring.outputs(plan.figure(figure))

    rule:
        name:
            figure
        input:
            wiring.inputs(figure),
        output:
            pdf,
            png,
            [directory(folder) for folder in pages],
        params:
            wiring.identity(figure),
        shell:
            wiring.command()


rule report:
    """One offline HTML page."""
    input:
        wiring.inputs("report"),
    output:
        wiring.path("report.html"),
    params:
        wiring.identity("report"),
    shell:
        wiring.command()
