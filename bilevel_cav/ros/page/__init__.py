"""The operator's page. `view` keeps what it shows, and `server` serves it and takes its orders.

The node is `nodes.operator_page`. The page's own files are beside the report's, whose drawing code
it shares, in `analysis/report/assets`.
"""
