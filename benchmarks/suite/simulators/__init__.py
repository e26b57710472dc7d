"""Light curves that share no code with the model that fits them."""
