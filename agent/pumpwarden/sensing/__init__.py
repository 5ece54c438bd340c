"""What the instruments show, for live readings and logs alike: validity, measurement and metering."""
