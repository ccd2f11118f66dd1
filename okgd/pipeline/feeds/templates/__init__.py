"""A fast path for line protocol, Telegraf's JSON and the Prometheus adapter's JSON.

From one step to the next, a series' line differs only in its values and its time. The rest is its *template*, and the
places of the values and the time are *slots*. The `learner` gives new lines to the general parser, `text_formats`
writes their templates, and `template_table` stores them. `template_reader` has the compiled `scanner` match later
records against them.

Only wholly valid records are read here. Any other is left to the general parser, which also words every rejection.
"""
