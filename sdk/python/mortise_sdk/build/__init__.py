"""Builds a project's `plugin.py` into a component: `python -m mortise_sdk.build FILE.wasm`."""


class BuildError(Exception):
    """What the author must change."""
