"""What a process of our own does around the engine: jobs, batches, sweeps, plots and signals."""
