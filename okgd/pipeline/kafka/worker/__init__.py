"""The worker: it consumes observations, runs a monitor for each graph, and commits the results in transactions.

A record's way:

1. `loop` polls the `group_consumer`, and gives each partition's batch to that partition's `task`.
2. The task decodes the batch, and `routing` decides for each graph: process it here, forward it or reject it.
3. `partition_graphs` queues the input in the graph's `graph_runner`, which hands it as a job to the `job_pool`.
4. There the `processor` feeds the monitor, through a `reorder_buffer` if records may come from other partitions.
5. Alarm events pass through `graph_output` to the `outbox`. Their `journal` and any snapshot go to the `state_store`.
6. `checkpoint` commits both, with the partition's `offsets`, in one `transaction`.

The processor also marks history as `backfill`, and has the `view_maker` make views and charts. Those, and the answers
to requests, go to the `view_store` and commit in the same way.

`assignment` creates and drops tasks as the consumer group rebalances, and `recovery` rebuilds a task from its last
commit. `lag` and `completeness` tell a task when no earlier record can still arrive. `service` starts the process.
"""
