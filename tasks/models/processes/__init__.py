"""Child processes that run a user's code, and that never outlive the worker."""
