"""What arrives and what a channel offers: the random processes of one link, and of all links together."""
