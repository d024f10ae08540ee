"""`python -m eitestd`."""

from eitestd.cli.main import main

if __name__ == "__main__":
    main()
