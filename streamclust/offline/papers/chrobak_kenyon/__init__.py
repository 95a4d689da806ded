"""The constructions of Chrobak, Kenyon, Noga and Young, "Incremental Medians via Online Bidding".

They give nested medians that are competitive in cost or in size, fractional ones, and kl-medians.
"""
