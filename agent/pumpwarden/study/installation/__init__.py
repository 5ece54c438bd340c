"""The sums of a pump's installation: pipes, suction, sump, impeller trim, and liquids other than water."""
