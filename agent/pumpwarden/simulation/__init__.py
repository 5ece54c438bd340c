"""The agent joined to the simulator: closed loops, and the demo's plant."""
