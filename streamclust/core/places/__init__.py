"""How places are named and written: column names, notations, geometries and projections."""
