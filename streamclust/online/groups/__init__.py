"""Groups of points within a radius, some of which have become clusters."""
