"""Reports that stand alone: one HTML page each, with no script, that can be mailed and printed."""
