"""The engine's state as keys and bytes. Where they are kept is the business of `eitestd.state`."""
