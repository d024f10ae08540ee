"""The asyncio wiring. It knows sources, stores and receivers only by their protocols."""
