"""The study: its schema, the jobs that it expands into, and what each kind of job does."""
