"""An import path of release 0.1. The policies are in `coordinator.policies`."""
