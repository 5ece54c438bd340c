"""The engineering study of a station, and the sums of its installation."""
