"""The random processes for arrivals and channels, of one link and of all links together."""
