"""Finding, unpacking, dispatching and reading the inputs of a build."""
