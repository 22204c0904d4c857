"""A scenario generator a file. Every `Generator` with a `kind` in this package is found by itself."""
