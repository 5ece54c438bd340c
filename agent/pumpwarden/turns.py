"""Empty, until the list of layers in pyproject.toml no longer names it."""
