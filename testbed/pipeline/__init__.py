"""Seeded labs, each taken from its own files to its mirror by the installed command. Every value is assumed.

Nothing here imports pfsm. docs/figures/pipeline.md describes the cases.
"""
