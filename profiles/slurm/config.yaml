# snakemake --profile profiles/slurm all. docs/performance.md has the measurements behind these figures.
executor: slurm
jobs: 50
latency-wait: 60

# Most jobs last under a second, so each submission takes many.
groups:
  reference: laws
  fsr: laws
  sampler: laws
  steps: steps
  fsr_convergence: convergence
  diagnosis: diagnoses
  table: tables
group-components: {laws: 32, steps: 12, convergence: 4, diagnoses: 32, tables: 8}
# A submission runs two of its jobs at a time.
resources: {slots: 2}
set-resource-scopes: {slots: local}

# mem_mb is about twice the measured peak, and runtime, in minutes, at least five times the measured time.
default-resources: {mem_mb: 800, runtime: 5, slots: 1}  # figures, the report and the archive
set-resources:
  reference: {mem_mb: 200, runtime: 1}
  fsr: {mem_mb: 200, runtime: 1}
  sampler: {mem_mb: 800, runtime: 1}  # with room for torch; large data sets need more of both
  steps: {mem_mb: 400, runtime: 3}
  fsr_convergence: {mem_mb: 200, runtime: 1}
  diagnosis: {mem_mb: 400, runtime: 1}
  table: {mem_mb: 400, runtime: 1}
  train: {mem_mb: 1000, runtime: 10}
  benchmark_run: {mem_mb: 1200, runtime: 120}
