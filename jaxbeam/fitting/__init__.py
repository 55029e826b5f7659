"""The surrogate's models, fitted to a log instead of a live radio. See docs/fit.md."""
