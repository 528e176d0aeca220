"""One module a method of location, each with a function `run(job) -> Outcome`."""
