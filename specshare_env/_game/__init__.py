"""The stage game: the channel, the server, the payoffs, and what a public policy is."""
