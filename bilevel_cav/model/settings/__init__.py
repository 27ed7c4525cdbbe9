"""The sections of a scenario that tune the stack.

Each field's `description` is its entry in docs/scenarios.md, which is generated from them.
"""
