"""The local store, and its forwarding to InfluxDB."""
