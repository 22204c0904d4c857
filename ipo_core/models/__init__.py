"""A model a file. Every `Model` with a `kind` in this package is found by itself."""
