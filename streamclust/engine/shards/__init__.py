"""Sharded runs: workers read files or brokers, and the one operator takes only their summaries.

`files` and `brokers` are the sources, which hand out work in rounds. A `worker` does it, through
`file_tasks` or `readers`, in a `pool` that is this process or Ray. The workers' digests are
combined in a tree, so the operator takes one digest a round, however many shards there are.
"""
