"""Logs and logbooks, judged by the same sensing and health as live readings."""
