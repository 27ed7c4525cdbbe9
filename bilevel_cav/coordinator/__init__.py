"""The roadside coordinator: it receives intents, and grants tunnels.

Layer 3. It imports layers 1 and 2, reads no clock and opens no socket. `coordinator.Coordinator`
is the entry point. An intent passes `validation` into the `vehicle_registry`. Each cycle, `holds`
finds the space that is blocked, the `scheduler` asks a policy for a passing order and checks it
against `conflicts`, the `journal` is saved, and the `outbox` builds the messages. Under
`spacing: fail_safe`, `fail_safe` also keeps the `passing_order`, and sets each vehicle's authority.
A new passing-order policy goes in `policies`.
"""
