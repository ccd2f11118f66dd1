"""All code that talks to Kafka. No other part of okgd imports `confluent_kafka`.

`producer` (for users' programs) and `publishing` (for commands) write observations through a `sender`. The `worker`
turns them into alarm events, and `alarm_reader` reads those. `embedded_pipeline` runs all three in one process. Each
gets its clients from `clients`, and its topics from `topic_admin`.

`requesting` sends an operator's request and waits for the answer. The worker writes that, and each graph's view, to the
state topic as `view_records`. `state_lookup` (once) and `fleet_reader` (live) read the views, through `stored_graphs`.
"""
