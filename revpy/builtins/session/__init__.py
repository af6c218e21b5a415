"""Variables and the session that holds them."""
