"""One module for each executable. Each holds a `CycleNode`, which `ros.main` runs."""
