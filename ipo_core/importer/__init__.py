"""Reads users' and providers' files, and makes markets of them. The Market never imports it."""
