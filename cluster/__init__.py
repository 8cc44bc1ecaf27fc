"""Dask: back ends, the task graph (design, model, commit, reduce) and the driver."""

from strewn.cluster.imports import take_turns_importing

# Here, because unpickling any of Strewn's tasks imports this package before the task can run.
take_turns_importing()
