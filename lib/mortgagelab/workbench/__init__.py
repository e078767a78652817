"""The workspace, settings, parameter store, chain runner and report."""
