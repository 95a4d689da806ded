"""The other clusterers that streamclust is measured beside."""
