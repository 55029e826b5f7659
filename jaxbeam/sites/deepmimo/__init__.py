"""DeepMIMO scenarios: one reader for each version, and the source that chooses among them."""
