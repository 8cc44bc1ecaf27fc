"""One sweep's life: open or create, resume, extend, submit and cancel."""
