"""Sharing sites among the instances of a consumer group."""
