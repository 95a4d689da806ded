"""`medians` under a planner's limits: capacities, a greatest distance, outliers, and choosing k.

`request` checks the limits and lays out the problem. `search` chooses sites, and prices each choice
with `transport`, in which a customer may be split. `assignment` then gives each point one centre.
`covering` finds the fewest sites, `choosing_k` the most natural number, and `exact` the optimum.
`solve` puts these together. An outlier is a customer of one more centre, which costs nothing and
has the outliers' weight as its capacity.
"""
