"""Outputs: tables, the history, plots, the page, alerts and cut-outs. Most are sinks of decisions."""
