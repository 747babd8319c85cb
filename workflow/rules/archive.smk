rule archive:
    """Everything, with checksums, ready to deposit."""
    input:
        wiring.inputs("archive"),
    output:
        wiring.path("archive/postlens-results.tar"),
    params:
        wiring.identity("archive"),
    shell:
        wiring.command()
