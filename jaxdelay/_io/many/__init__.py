"""Tables of many lenses, and the tables that go with them."""
