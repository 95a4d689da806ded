"""The asyncio engine, which runs sources through a model into sinks and resumes after a crash.

`pipeline` is the main loop, `job` its settings, and `api` its Python entry points. `sources` and
`sinks` are the input and output, `state` holds checkpoints, and `log` the append-only files.
"""
