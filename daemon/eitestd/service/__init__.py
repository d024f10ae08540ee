"""The asyncio wiring between inputs, the engine and outputs."""
