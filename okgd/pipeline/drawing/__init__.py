"""What the report and the ui both draw: an incident's nodes, its events, its graph and its readings.

`graph_drawing` and `reading_plots` work out the shapes, and the macros in `parts.html` write them as HTML and SVG, in
the style of `parts.css`. `templating` makes the Jinja environment that has all of these.
"""
