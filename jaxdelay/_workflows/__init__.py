"""One lens, its checks and mocks, and many lenses."""
