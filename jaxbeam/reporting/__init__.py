"""The run folder, plots and W&B."""
