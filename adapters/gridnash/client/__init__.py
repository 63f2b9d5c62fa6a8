"""Talking to a daemon: starting it, requests from tables, and replies as typed values. `gridnash` exports its names."""
