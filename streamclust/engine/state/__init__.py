"""What a run remembers, and how it carries on after a crash.

It has the state itself, its checkpoints, the check of a resumed run against its settings, and the
responses to requests that had an idempotency key. `overview` describes a state as JSON.
"""
