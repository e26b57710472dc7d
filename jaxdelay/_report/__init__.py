"""Pages to explore a result in a browser. Content is plain data, which templates render."""
