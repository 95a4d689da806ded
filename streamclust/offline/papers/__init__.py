"""The algorithms of the three offline papers, as printed. `streamclust.papers` names them."""
