"""Shows arrays to people, whatever result they come from.

`projection` lays points on a plane, `maps` draws centres over their demand, and `tables` gives
pandas, HTML and GeoJSON forms. matplotlib and pandas are imported only when they are needed.
"""
