"""The read-only pages of `okgd ui`.

A reader of Kafka fills the `fleet`. `web_server` serves the `routes`, which fill in `templates/` from it: `conditions`
says how each graph and incident stands, `node_pictures` what is drawn of a graph, and `shell_commands` what an operator
can do. In the browser, `static/live.js` keeps a page up to date.
"""

DEFAULT_LISTEN = "127.0.0.1:8470"
