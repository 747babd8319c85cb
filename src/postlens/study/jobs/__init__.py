"""One module for each kind of job. Each has `run(job, store)`."""
