"""What a store can raise besides the errors of its disk or broker."""


class Damaged(OSError):
    """What was saved does not read back as it was written."""


class Fenced(Exception):
    """The broker takes no more checkpoints from this store: another has loaded the shard since."""


class InDoubt(OSError):
    """A save failed and may still have been applied. Only loading the checkpoint can tell."""
