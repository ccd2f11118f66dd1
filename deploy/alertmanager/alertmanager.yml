route:
  receiver: on-call
  group_by: [alertname, graph, incident] # a new incident never waits for the group of an older one
  group_wait: 2s
  group_interval: 1m
  repeat_interval: 4h
  routes: # what is left is critical, and pages
    - matchers: ['severity = "warning"']
      receiver: chat
    - matchers: ['severity = "info"']
      receiver: nobody

receivers:
  - name: on-call
    webhook_configs:
      # Port 5001 of the Docker host. Put your pager here.
      - url: http://host.docker.internal:5001/
        send_resolved: true
  - name: chat
    webhook_configs:
      # Put here what can wait until the morning: a chat, mail or tickets.
      - url: http://host.docker.internal:5002/
        send_resolved: true
  - name: nobody

inhibit_rules:
  - source_matchers: ['alertname =~ "OkgdFeedSilent|OkgdGraphFailed"']
    target_matchers: ['alertname =~ "OkgdNodesSilent|OkgdWarmupStuck"']
    equal: [graph]
  - source_matchers: ['alertname = "OkgdWorkerNotReady"']
    target_matchers: ['alertname = "OkgdLagging"']
    equal: [instance]
