"""One small protocol, and one module for each learner."""
