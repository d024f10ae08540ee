"""Everything that imports aiokafka. It knows the daemon only through model/source.py and the protocols."""
