"""Reads OTLP metrics.

`protobuf_encoding` and `json_encoding` give messages of one shape, and `data_points` turns those into readings.
`attributes` decides which attributes name the graph, the node and the series.

`column_reader` is the fast path. It gets `point_columns` from `json_columns` or `protobuf_columns`.
"""
