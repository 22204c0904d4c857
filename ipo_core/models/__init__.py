"""A file or a folder for each model. Every `Model` with a `kind` that they export is found by itself."""
