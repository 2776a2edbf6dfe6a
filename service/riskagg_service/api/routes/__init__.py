"""Thin routes. Those that are not `async` run in FastAPI's threads, where they may block."""
