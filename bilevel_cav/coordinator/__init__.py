"""The roadside coordinator: it hears intents, and grants tunnels.

Layer 3. It imports layers 1 and 2, reads no clock and opens no socket. `coordinator.Coordinator`
is the way in. A new passing-order policy goes in `policies`.
"""
