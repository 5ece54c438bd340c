"""What is worked out ahead, outside the cycle."""
